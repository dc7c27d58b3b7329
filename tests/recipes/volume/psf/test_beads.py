import numpy as np
import pytest
from scipy import ndimage
from stacks import LENS, VOXEL, kernel, recorded

import ebdeblur
from ebdeblur.recipes.volume.psf.measured import kernel_from_stack

SPECS = [f"widefield:{LENS},planes=17,support=41", f"confocal:{LENS},planes=17,support=41"]


def field(psf, places, shape=(25, 120, 120)):
    spectrum = np.fft.fftn(np.pad(psf, [(0, n + 40 - k) for n, k in zip(shape, psf.shape, strict=True)]))
    moved = sum(ndimage.fourier_shift(spectrum, np.subtract(at, np.array(psf.shape) // 2)) for at in places)
    return recorded(1500 / psf.max() * np.fft.ifftn(moved).real[tuple(map(slice, shape))])


def misfit(found, psf):
    """The share of the light that lies elsewhere, within the box of the true PSF."""
    padded = np.pad(found, 40)
    box = tuple(
        slice(n // 2 - k // 2, n // 2 + k // 2 + 1) for n, k in zip(padded.shape, psf.shape, strict=True)
    )
    return (np.abs(padded[box] - psf).sum() + 1 - padded[box].sum()) / 2


@pytest.mark.parametrize("spec", SPECS, ids=["widefield", "confocal"])
def test_single_beads_are_aligned_and_averaged_and_a_clump_is_not(spec):
    singles = [(12.3, 24.4, 25.7), (11.6, 25.2, 90.5), (13.1, 92.6, 28.3)]
    stack = field(kernel(spec), [*singles, (12, 90, 90), (12, 90, 92.5), (12.5, 92, 91)])
    stack[5, 60, 60] = 9000  # a hot pixel
    made = ebdeblur.make_psf(stack, beads_voxel=VOXEL)
    assert "the PSF is the mean of 3 beads; left out 1 in a clump" in made.report["notes"]
    assert misfit(made.kernel, kernel(spec)) < 0.1
    assert made.kernel.max() == pytest.approx(kernel(spec).max(), rel=0.1)
    np.testing.assert_allclose(kernel_from_stack(made.kernel)[0].max(), made.kernel.max(), rtol=1e-3)


@pytest.mark.parametrize("spec", SPECS, ids=["widefield", "confocal"])
def test_a_computed_psf_is_left_as_it_is_even_in_fft_order_or_on_an_offset(spec):
    psf = kernel(spec)
    found, notes = kernel_from_stack(7 * psf)
    assert not notes and misfit(found, psf) < 1e-3
    assert misfit(kernel_from_stack(np.fft.ifftshift(psf))[0], psf) < 1e-3
    assert misfit(kernel_from_stack(psf / psf.max() + 0.1)[0], psf) < 0.05


@pytest.mark.parametrize(
    ("stack", "cause"),
    [
        (recorded(np.zeros((9, 30, 30))), "no bead stands clear"),
        (np.zeros((5, 5, 5)), "all zero"),
        (np.full((5, 5, 5), np.nan), "NaN"),
        (np.ones((5, 5)), "stack of planes"),
    ],
)
def test_what_is_no_psf_is_refused(stack, cause):
    with pytest.raises(ebdeblur.InputError, match=cause):
        ebdeblur.make_psf(stack)
