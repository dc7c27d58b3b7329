import numpy as np

from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.noises import Noise, parse_noise


def test_the_gaussian_split_in_one_pass_is_the_general_one():
    random, noise = np.random.default_rng(0), parse_noise("gaussian:sigma=0.7")
    patch = Patch(random.random((9, 11), np.float32), None, random.random((9, 11)) < 0.3)
    seen = Measurement.of(patch.weighted(random.choice([0, 0.4, 1], (9, 11))), (3, 3))
    fused = random.random((3, *seen.grid.shape), np.float32)
    general = fused.copy()
    sums = noise.split_step(*fused, seen, 0.3, 1.7), Noise.split_step(noise, *general, seen, 0.3, 1.7)
    np.testing.assert_allclose(*sums, rtol=1e-5)
    np.testing.assert_allclose(fused, general, atol=1e-5)
