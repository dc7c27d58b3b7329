"""The README's pictures: a simulated case for each kind of user, beside its restoration."""

import imageio.v3 as iio
import numpy as np

import ebdeblur
from benchmarks import fluorescence, skies
from experiments.common import SAMPLE_FOLDER, Run

_GAP = 6


def photograph() -> list[np.ndarray]:
    shaken = iio.imread(SAMPLE_FOLDER / "coffee_shake.png")
    return [picture[60:270, 140:524] for picture in (shaken, ebdeblur.restore(shaken).image)]


def z_stack() -> list[np.ndarray]:
    """The middle plane beside a cut along z, each stack on its own linear scale."""
    random, kernel = np.random.default_rng(0), fluorescence.psf("widefield")
    stack, _ = fluorescence.recorded(fluorescence.sample("membranes", random), kernel, 500, random)
    panels = []
    for volume in (stack, ebdeblur.restore(stack, psf=kernel, volume=True).image):
        side = np.repeat(volume[6:-6, :, 64].T, 3, axis=1)  # a plane is three pixels deep
        views = np.hstack([volume[16], side])[12:-12].astype(float)
        low, high = np.percentile(views, [0.1, 99.8])
        panels.append(np.kron(255 * (views - low) / (high - low), np.ones((2, 2))))
    return panels


def star_field() -> list[np.ndarray]:
    """Both under one asinh stretch, which would show any ring."""
    frame = skies.nebula_field(0, 4.5).frame
    sky = np.percentile(frame, 2) - 20
    pictures = (frame, ebdeblur.restore(frame).image)
    return [60 * np.arcsinh((picture[87:297] - sky) / 100) for picture in pictures]


def main(run: Run) -> None:
    for ending, case in (("", photograph), ("-z-stack", z_stack), ("-stars", star_field)):
        before, after = case()
        gap = np.full_like(before[:, :_GAP], 255)
        run.picture(f"readme-figure{ending}", np.hstack([before, gap, after]))


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
