"""Plain code stands in for the vector code, and gives the same results."""

import os
import subprocess
import sys

import numpy as np
from scenes import camera

import ebdeblur
from ebdeblur.numerics import blocks
from ebdeblur.numerics.fft import planes
from ebdeblur.numerics.simd.optional import OptionalKernel

MISSING = "ebdeblur.no_such_module", "kernel"


def test_the_plain_filter_of_groups_is_the_vector_codes(monkeypatch):
    random = np.random.default_rng(0)
    pilot, noisy = random.normal(size=(2, 39, 41)).astype(np.float32)
    pilot[:20] = 0  # flat groups, whose covariance is singular
    groups = blocks.similar_blocks(pilot, np.arange(8, 25), np.arange(8, 25))  # more than one batch
    root = random.normal(size=(blocks.SIDE**2, 2 * blocks.SIDE**2))
    noise = (root @ root.T / root.shape[1]).astype(np.float32)
    arguments = noisy, pilot, groups, noise, random.uniform(0.5, 2, len(groups)).astype(np.float32)
    with monkeypatch.context() as patch:
        patch.delattr(blocks, "_add_corrections")
        total, weights = blocks.filter_groups(*arguments)
    monkeypatch.setattr(blocks, "_VECTOR_CODE", OptionalKernel(*MISSING))
    plain_total, plain_weights = blocks.filter_groups(*arguments)
    np.testing.assert_allclose(plain_weights, weights, rtol=1e-4)
    assert np.all(np.abs(plain_total - total) <= 1e-4 * weights)


def test_the_plain_fft_is_the_vector_codes(monkeypatch):
    def there_and_back():
        spectrum = planes.rfft2(field, (32, 45), 0.03)
        return spectrum.copy(), planes.irfft2(spectrum, (32, 45), 0.02, True, np.empty_like(field))

    field = np.random.default_rng(0).standard_normal((2, 27, 40), np.float32)
    expected = there_and_back()
    monkeypatch.setattr(planes, "_VECTOR_CODE", OptionalKernel(*MISSING))
    for plain, vector in zip(there_and_back(), expected, strict=True):
        assert plain.dtype == vector.dtype
        np.testing.assert_allclose(plain, vector, atol=2e-6)


def test_a_kernel_that_does_not_compile_is_tried_and_reported_once(caplog):
    kernel = OptionalKernel("ebdeblur.numerics.fft.passes", "transform_planes")
    assert [kernel.ran("no array"), kernel.ran("no array")] == [False, False]
    assert len(caplog.records) == 1


def run(code, **environment):
    line = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    done = subprocess.run(line, env=os.environ | environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


def test_a_numba_without_the_internals_that_we_import_still_transforms():
    done = run(
        "import numba, numpy as np; numba.njit(lambda: 0)()\n"
        "del numba.core.runtime.rtsys, numba.extending.intrinsic, numba.core.event\n"
        "import sys; sys.modules['numba.core.event'] = None\n"
        "from ebdeblur.numerics import fourier, jit\n"
        "with jit.on_compilation(print): assert jit.kernel(lambda x: 2 * x)(2) == 4\n"
        "x = np.eye(16, dtype=np.float32)\n"
        "assert np.allclose(fourier.Grid(x.shape).forward(x), np.fft.rfft2(x) / 16, atol=1e-6)"
    )
    assert "slower code" in done.stderr


def test_with_the_jit_off_the_picture_is_the_same_and_nothing_warns(tmp_path):
    blur, path = "gaussian:width=1", str(tmp_path / "y.npy")
    np.save(path, y := ebdeblur.degrade(camera(16), blur, snr=30).image)
    options = {"blur": blur, "refine": True, "iterations": 4, "solver_iterations": 10}
    done = run(
        f"import ebdeblur, numpy as np; np.save({path!r}, ebdeblur.restore(np.load({path!r}), **{options}).image)",
        NUMBA_DISABLE_JIT="1",
    )
    assert not done.stderr
    np.testing.assert_allclose(np.load(path), ebdeblur.restore(y, **options).image, atol=1e-3 * np.ptp(y))
