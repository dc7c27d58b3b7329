"""The microscopes' PSFs against closed forms and against Gohlke's `psf` library."""

import numpy as np
import pytest
from scipy import special
from stacks import LENS, kernel

from ebdeblur.problem.blurs.optics import Lens, through_pinhole
from ebdeblur.problem.blurs.psf_stack import resampled, widths


def test_in_focus_it_is_airys_pattern():
    lens, r = Lens(1.4, 1.515, 0.52, 1.515), np.linspace(1e-6, 3, 200)
    v = 2 * np.pi * lens.na * r / lens.wavelength
    np.testing.assert_allclose(lens.intensity(np.zeros(1), r)[0], (2 * special.j1(v) / v) ** 2, atol=1e-6)


def test_along_the_axis_of_a_narrow_lens_it_is_a_squared_sinc():
    lens, z = Lens(0.1, 1.0, 0.5, 1.0), np.linspace(0, 300, 50)
    np.testing.assert_allclose(
        lens.intensity(z, np.zeros(1))[:, 0], np.sinc(z * 0.1**2 / (2 * 0.5)) ** 2, atol=3e-3
    )


def test_every_plane_of_a_wide_field_has_all_the_light():
    planes = kernel(f"widefield:{LENS},planes=7,support=129").sum(axis=(1, 2))
    np.testing.assert_allclose(planes, 1 / 7, rtol=0.01)


def test_a_pinhole_passes_rayleighs_encircled_energy():
    lens, r = Lens(1.0, 1.33, 0.5, 1.33), np.linspace(0, 2, 400)
    mean = through_pinhole(lens.intensity(np.zeros(1), r), r, radius := 0.4)[0, 0]
    v = 2 * np.pi * lens.na * radius / lens.wavelength
    assert mean * v**2 / 4 == pytest.approx(1 - special.j0(v) ** 2 - special.j1(v) ** 2, rel=0.01)


def test_in_water_the_focus_lies_deeper_than_the_stage_moves_and_the_psf_stays_centred():
    assert Lens(0.3, 1.515, 0.5, 1.333, depth=50).focus() == pytest.approx(50 * 1.515 / 1.333, rel=0.01)
    deep, back = (
        kernel(f"widefield:{LENS},sample_index=1.333,depth={d},planes=21,support=21") for d in (10, -10)
    )
    assert np.unravel_index(deep.argmax(), deep.shape) == (10, 10, 10)
    np.testing.assert_allclose(deep, back[::-1], atol=1e-8)
    assert np.abs(deep - back).max() > 0.05 * deep.max()


def test_a_thinner_sheet_cuts_the_psf_shorter():
    thin, wide = (
        widths(kernel(f"lightsheet:na=0.8,index=1.33,wavelength=520,thickness={t}"))[0] for t in (1, 50)
    )
    assert thin == pytest.approx((wide**-2 + (1 / 0.2) ** -2) ** -0.5, rel=0.06)


def test_the_vectorial_model_is_a_sum_of_polarised_plane_waves():
    lens, z, r = Lens(1.4, 1.515, 0.52, 1.515, vectorial=True), np.array([0, 0.4]), np.linspace(0, 0.6, 7)
    tilt, turn = np.ix_((np.arange(400) + 0.5) / 400 * np.arcsin(1.4 / 1.515), np.arange(48) / 48 * 2 * np.pi)
    sin, cos, k = np.sin(tilt), np.cos(tilt), 2 * np.pi * 1.515 / 0.52
    # Circular light: its radial part is tilted by the lens, and its tangential part is not.
    parts = [cos * np.cos(turn) - 1j * np.sin(turn), cos * np.sin(turn) + 1j * np.cos(turn), sin + 0 * turn]
    field = np.array(parts) * np.exp(1j * turn) * np.sqrt(cos) * sin
    waves = [[np.exp(1j * k * (x * sin * np.cos(turn) + depth * cos)) for x in r] for depth in z]
    summed, ours = (np.abs(np.einsum("cij,zrij->czr", field, waves)) ** 2).sum(axis=0), lens.intensity(z, r)
    np.testing.assert_allclose(ours / ours.max(), summed / summed.max(), atol=1e-4)


@pytest.mark.parametrize(("family", "na", "error"), [("widefield", 0.45, 0.01), ("confocal", 0.6, 0.02)])
def test_the_vectorial_model_is_the_psf_librarys(family, na, error):
    """At a high NA the two part by up to 8 % of the peak: the library counts the axial field's |I₁|² twice over."""
    psf, step = pytest.importorskip("psf"), 0.024 / na
    kind, excitation = (psf.EXCITATION, 520) if family == "widefield" else (psf.CONFOCAL, 488)
    optics = {"ex_wavelen": excitation, "em_wavelen": 520, "num_aperture": na, "refr_index": 1.333}
    beam = {"pinhole_radius": 0.61 * 0.52 / na, "underfilling": 1e-3}
    theirs = psf.PSF(
        psf.ISOTROPIC | kind, shape=(65, 65), dims=(128 * step, 64 * step), **optics, **beam
    ).data
    more = ",excitation=488,pinhole=1" * (family == "confocal")
    spec = f"{family}:na={na},index=1.333,wavelength=520,theory=vectorial,planes=33,support=33{more}"
    ours = kernel(spec, (8 * step, 2 * step, 2 * step))[16:, 16, 16:]
    np.testing.assert_allclose(ours / ours.max(), theirs[::4, :33:2], atol=error)


def test_a_resampled_psf_is_the_one_computed_on_those_voxels():
    fine = kernel(f"widefield:{LENS},planes=33,support=65", (0.1, 0.05, 0.05))
    coarse, moved = kernel(f"widefield:{LENS},planes=17,support=41"), resampled(fine, np.array([2, 1.6, 1.6]))
    np.testing.assert_allclose(moved / moved.sum(), coarse, atol=0.01 * coarse.max())
