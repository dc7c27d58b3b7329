"""The README's picture: two samples, each restored with no options."""

import imageio.v3 as iio
import numpy as np

import ebdeblur
from experiments.common import SAMPLE_FOLDER, Run

_CROPS = {"coffee_shake": np.s_[70:310, 220:440], "camera_defocus": np.s_[50:290, 130:350]}
_GAP = 6


def main(run: Run) -> None:
    panels = []
    for name, crop in _CROPS.items():
        blurred = iio.imread(SAMPLE_FOLDER / f"{name}.png")
        for picture in (blurred, ebdeblur.restore(blurred).image):
            rgb = np.broadcast_to(np.atleast_3d(picture), (*picture.shape[:2], 3))[crop]
            panels.append(np.pad(rgb, ((0, 0), (_GAP, 0), (0, 0)), constant_values=255))
    run.picture("readme-figure", np.hstack(panels)[:, _GAP:])


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
