import numpy as np
import pytest

from ebdeblur.numerics.any_rank import SecondDifferences, field_shape
from ebdeblur.numerics.fourier import Grid
from ebdeblur.solve.descent import passes as descent


@pytest.mark.parametrize(
    ("stiffen", "step"),
    [(descent.gradient_stiffness, descent.gradient_step), (descent.hessian_stiffness, descent.hessian_step)],
)
@pytest.mark.parametrize("knee", [0, 0.4])
def test_a_step_follows_the_slope_of_its_penalty(stiffen, step, knee):
    random, f = np.random.default_rng(0), np.float32
    x, w, geometry = 1 + random.random(1000, f), np.zeros(1000, f), ((f(0.3), f(0.8), f(1)), 10, 80)
    along = np.where(np.abs(np.arange(1000) - 500) < 200, random.normal(size=1000), 0).astype(f)

    def bent(x):
        return f(2) * np.sqrt(f(knee) * (x + f(knee))) if knee else x

    above, below, _ = (
        stiffen(bent(x + f(e) * along), f(2), f(0.5), *geometry, 100, 900, w) for e in (0.01, -0.01, 0)
    )
    moved, seen = (
        np.zeros_like(x),
        np.full_like(x, 3000),
    )  # so much data that the prior's curvature is nothing
    step(x, bent(x), f(knee), w, seen, f(0), *geometry, 200, 800, moved)
    slope = ((x - moved) * seen / x)[200:800]
    assert slope @ along[200:800] == pytest.approx((above - below) / 0.02, rel=0.02)


@pytest.mark.parametrize("grid", [Grid((10, 12)), Grid((6, 7, 8), (2.5, 1.2, 1))], ids=["plane", "volume"])
def test_the_hessian_times_its_adjoint_is_the_square_of_the_laplacian(grid):
    x, stencils = np.random.default_rng(0).random(grid.shape, np.float32), SecondDifferences(grid.spacing)
    field, back = np.empty(field_shape(grid, 2), np.float32), np.empty_like(x)
    stencils.gradient(x, field)
    stencils.gradient_adjoint(field, 1.0, back)
    np.testing.assert_allclose(back, grid.filter(x, grid.laplacian**2), atol=1e-3)
    assert np.vdot(field, field) == pytest.approx(np.vdot(x, back), rel=1e-4)
