import numpy as np
import pytest
from stacks import CAMERA, OFFSET, cells, restored


@pytest.mark.parametrize("prior", ["hessian:theta=0.01", "tv:theta=0.02"])
def test_it_reaches_the_minimiser_that_admm_does(prior):
    stack, _ = cells((10, 20, 20))
    given = {"prior": prior, "noise": CAMERA, "refine": False}
    fast = restored(stack, solver_iterations=300, **given)
    exact = restored(stack, solver="admm", solver_iterations=250, solver_tolerance=0, **given)
    assert fast.report["settings"]["solver"] == "scaled-gradient"
    inner = np.s_[2:-2, 4:-4, 4:-4]  # the two close their rims differently
    assert np.linalg.norm((fast.image - exact.image)[inner]) < 0.1 * np.linalg.norm(
        exact.image[inner] - OFFSET
    )
    assert fast.image.min() >= OFFSET
