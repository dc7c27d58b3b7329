"""`--prior sparse` against `--prior tv` on synthetic star fields, with open boundaries and σ unknown."""

import time
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import AsinhNorm

import ebdeblur
from experiments.common import Run, mse_db, show

MARGIN = 24  # the scene goes on past the frame


class Field(NamedTuple):
    density: float  # stars a pixel
    blur: str
    snr: float
    sky: bool
    centred: bool = True  # or else each star is shared among the four pixels around its position


FIELDS = (
    Field(0.005, "gaussian:width=2", 30, sky=True),
    Field(0.005, "gaussian:width=2", 30, sky=False),
    Field(0.02, "gaussian:width=1.5", 20, sky=True),
    Field(0.005, "gaussian:width=1.5", 30, sky=True, centred=False),
    Field(0.001, "gaussian:width=1", 20, sky=False),
    Field(0.002, "gaussian:width=3", 30, sky=True),
    Field(0.005, "gaussian:width=2", 10, sky=False),
    Field(0.05, "gaussian:width=1.5", 40, sky=False),
    Field(0.005, "moffat:width=2,shape=3", 25, sky=True),
    Field(0.005, "disk:radius=4", 20, sky=True),
)


def photograph(field: Field, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The scene and the data. Fluxes span a factor of twenty, and the SNR is that of the stars alone."""
    rng, size = np.random.default_rng(0), side + 2 * MARGIN
    count = round(field.density * size**2)
    places, fluxes = rng.uniform(0, size - 1, (2, count)), 2000 * 20 ** -rng.random(count)
    corner, stars = places.astype(int), np.zeros((size, size))
    for offset in np.ndindex(2, 2):
        pixel = corner + np.array(offset)[:, None]
        shares = np.prod(1 - np.abs((corner if field.centred else places) - pixel), axis=0)
        np.add.at(stars, tuple(pixel), fluxes * shares)
    data = ebdeblur.degrade(stars, field.blur, snr=field.snr).image
    down, across = np.indices(stars.shape) / size
    sky = field.sky * (100 + 10 * across - 20 * (down - 0.4) ** 2)
    frame = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    return (stars + sky)[frame], (data + sky)[frame]


def restore(field: Field, side: int, prior: str) -> dict[str, Any]:
    (truth, data), started = photograph(field, side), time.process_time()
    image = ebdeblur.restore(data, field.blur, prior=prior).image
    return {
        "image": image,
        "gain": mse_db(data, truth) - mse_db(image, truth),
        "seconds": time.process_time() - started,
    }


def main(run: Run) -> None:
    side, fields = run.pick((96, FIELDS[:4]), (256, FIELDS))
    outcomes = [[run.cached(restore, field, side, prior) for prior in ("tv", "sparse")] for field in fields]
    with run.figure("star-field", "Star fields: the top left corners", 3, 4, panel=(3, 3)) as panels:
        norm = AsinhNorm(50, vmin=0, vmax=1000)
        for row, index in zip(panels, (0, 2, 3), strict=True):
            pictures = [*photograph(fields[index], side), *(found["image"] for found in outcomes[index])]
            for axes, picture, title in zip(row, pictures, ["truth", "data", "tv", "sparse"], strict=True):
                image = show(axes, picture[:96, :96] - 90, title, norm=norm, vmin=None, vmax=None)
            row[0].set_ylabel("on pixel centres" if fields[index].centred else "between pixels")
        axes.figure.colorbar(image, ax=panels, label="intensity above 90", shrink=0.6)
    run.table(
        "star-field",
        f"Star fields of {side}×{side} pixels: gain in PSNR (dB)",
        ["stars a pixel", "blur", "SNR (dB)", "sky", "on pixel centres", "tv", "sparse", "CPU s of sparse"],
        [
            [
                *(f"{field.density:g}", f"`{field.blur}`", field.snr),
                *("yes" if flag else "no" for flag in (field.sky, field.centred)),
                *(tv["gain"], sparse["gain"], sparse["seconds"]),
            ]
            for field, (tv, sparse) in zip(fields, outcomes, strict=True)
        ],
    )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
