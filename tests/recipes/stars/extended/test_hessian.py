import numpy as np
import pytest
from scenes import full_laplacian

from ebdeblur.recipes.stars.extended import hessian


def test_the_adjoint_is_one_and_their_product_is_the_laplacians_square():
    random = np.random.default_rng(0)
    x, z = random.standard_normal((7, 10), np.float32), random.standard_normal((3, 7, 10), np.float32)
    curved, back, square = np.empty_like(z), np.zeros_like(x), np.zeros_like(x)
    hessian.hessian(x, curved)
    hessian.adjoint(z, np.float32(1), back)
    hessian.adjoint(curved, np.float32(1), square)
    assert np.vdot(curved, z) == pytest.approx(np.vdot(x, back), rel=1e-4)
    assert square == pytest.approx(np.fft.ifft2(np.fft.fft2(x) * full_laplacian(x.shape) ** 2).real, abs=1e-4)
