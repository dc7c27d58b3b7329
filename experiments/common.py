"""What every experiment shares: its command line, its pictures, a cache, and writing tables and figures.

``python -m experiments.NAME --out DIR [--data FOLDER]`` runs at full size on the authors' data in FOLDER, or
without it at a reduced size on sample_images/ and synthetic data. Every output says which.
"""

import argparse
import hashlib
import inspect
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from PIL import Image

import ebdeblur

T = TypeVar("T")

THESIS_IMAGES = (
    *("barbara", "boat", "bridge", "flinstones", "goldhill"),
    *("lake", "lena", "man", "mandrill", "wheel"),
)
SEMI_BLIND_IMAGES = tuple(name for name in THESIS_IMAGES if name not in ("flinstones", "lena"))
TRUTH: dict[str, Any] = {"color": "tab:red", "linestyle": "--", "linewidth": 1.2}  # marks a true value

SAMPLE_FOLDER = Path(__file__).resolve().parent.parent / "sample_images"
_SAMPLES = ("camera", "astronaut", "coffee")
_PANEL_INCHES = (4.4, 3.4)
_SOURCES = {"": "Thesis", "sb-": "Semi-blind", "sugar-": "SUGAR", "vb-": "Fraysse and Rodet,"}


@dataclass(frozen=True)
class Run:
    """One run of one experiment."""

    out: Path
    data: Path | None = None

    @classmethod
    def from_command_line(cls, description: str | None) -> "Run":
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the results go")
        parser.add_argument("--data", type=Path, metavar="FOLDER", help="the authors' data: run at full size")
        arguments = parser.parse_args()
        if arguments.data is not None and not arguments.data.is_dir():
            parser.error(f"--data {arguments.data}: no such folder")
        return cls(arguments.out, arguments.data)

    @property
    def full(self) -> bool:
        return self.data is not None

    @property
    def label(self) -> str:
        if self.full:
            return "Full size."
        return "Reduced run on sample or synthetic data: not comparable with the published numbers."

    def pick(self, reduced: T, full: T) -> T:
        return full if self.full else reduced

    def data_file(self, name: str) -> Path:
        """A file of the authors' data, which must be there."""
        if self.data is None or not (self.data / name).is_file():
            raise SystemExit(f"{name} is missing from the --data folder")
        return self.data / name

    def images(self, names: Sequence[str] = THESIS_IMAGES, side: int = 256) -> dict[str, np.ndarray]:
        """Grey pictures on the 0..255 scale: those named, or in a reduced run the middles of samples."""
        if self.full:
            return {name: _grey(self.data_file(f"images/{name}.png")) for name in names}
        return {name: middle(_grey(SAMPLE_FOLDER / f"{name}.png"), side) for name in _SAMPLES[: len(names)]}

    def cached(self, case: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
        """``case(*arguments)``, a flat dict of numbers, strings and arrays, computed once and kept on disk.

        The key is the version of ebdeblur, the source file of `case` and the arguments (arrays, or anything
        with a stable repr). After changing ebdeblur itself, delete DIR/cache.
        """
        key = hashlib.sha256(ebdeblur.__version__.encode() + Path(inspect.getfile(case)).read_bytes())
        for argument in arguments:
            key.update(repr(argument).encode())
            if isinstance(argument, np.ndarray):  # the repr of a large array leaves most of it out
                key.update(argument.tobytes())
        path = self.out / "cache" / f"{case.__name__}-{key.hexdigest()[:20]}.npz"
        if not path.exists():
            outcome = case(*arguments)
            if any(np.asarray(value).dtype == object for value in outcome.values()):
                raise TypeError(f"{case.__name__} must return only numbers, strings and arrays")
            with _atomic(path) as temporary:
                np.savez(temporary, **outcome)
        with np.load(path) as stored:
            return {name: value.item() if value.ndim == 0 else value for name, value in stored.items()}

    def table(
        self, name: str, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], note: str = ""
    ) -> None:
        """Write and print NAME.md. Floats get two decimals and None a dash; format anything else yourself."""
        lines = [header, ["---"] * len(header), *([_cell(value) for value in row] for row in rows)]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        text = (
            "\n\n".join(filter(None, [f"### {_numbered(name, title)}", f"*{self.label}*", body, note])) + "\n"
        )
        with _atomic(self.out / f"{name}.md") as temporary:
            temporary.write_text(text, encoding="utf-8")
        print(text)

    def picture(self, name: str, pixels: np.ndarray) -> None:
        """Write NAME.png pixel for pixel, with no title."""
        with _atomic(self.out / f"{name}.png") as temporary:
            Image.fromarray(pixels.round().clip(0, 255).astype(np.uint8)).save(temporary, optimize=True)

    @contextmanager
    def figure(
        self,
        name: str,
        title: str,
        rows: int = 1,
        columns: int = 1,
        panel: tuple[float, float] = _PANEL_INCHES,
        **subplots: Any,
    ) -> Iterator[Any]:
        """Yield the axes of a grid of panels, as ``Figure.subplots`` gives them, and then write NAME.png."""
        figure = Figure(figsize=(max(panel[0] * columns, 6.4), panel[1] * rows + 0.6), layout="constrained")
        figure.suptitle(_numbered(name, title), wrap=True)
        figure.supxlabel(self.label, fontsize="small", color="dimgrey")
        yield figure.subplots(rows, columns, **subplots)
        with _atomic(self.out / f"{name}.png") as temporary:
            figure.savefig(temporary, dpi=110)
        print(f"wrote {self.out / name}.png")


def show(axes: Any, picture: np.ndarray, title: str, **imshow: Any) -> Any:
    """Draw a picture on a panel, by default in grey on the 0..255 scale."""
    axes.set(title=title, xticks=[], yticks=[])
    return axes.imshow(picture, **{"cmap": "gray", "vmin": 0, "vmax": 255, **imshow})


def plain_log_ticks(axis: Any) -> None:
    """Label 1, 2 and 5 of each decade, or 1 and 3 where those would collide. Call it after drawing."""
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high < 80 * low else (1, 3)
    axis.set(major_locator=LogLocator(subs=steps), major_formatter="{x:g}", minor_formatter="")


def legend_beside(axes: Any) -> None:
    """Put a panel's legend right of the whole figure, for panels that have no empty corner."""
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")


def mse_db(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The thesis's error: 10·log10 of the mean squared error."""
    return float(10 * np.log10(np.mean((np.asarray(estimate, float) - truth) ** 2)))


def snr_db(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The energy of the truth over that of the error, in dB: the papers' SNR and SRE."""
    return mse_db(np.zeros_like(truth), truth) - mse_db(estimate, truth)


def psnr(mse: Any) -> Any:
    """The PSNR on the 0..255 scale, from an MSE in dB."""
    return 20 * np.log10(255) - mse


def middle(picture: np.ndarray, side: int) -> np.ndarray:
    top, left = (max(n - side, 0) // 2 for n in picture.shape)
    return picture[top : top + side, left : left + side]


def _grey(path: Path) -> np.ndarray:
    with Image.open(path) as image:
        return np.asarray(image.convert("L"), dtype=float)


def _numbered(name: str, title: str) -> str:
    """The title after the paper's own number for this output, if it has one."""
    match = re.fullmatch(r"(\w+-|)(figure|table|section)-([\d.]+)", name)
    return f"{_SOURCES[match[1]]} {match[2]} {match[3]}: {title}" if match else title


def _cell(value: Any) -> str:
    if value is None:
        return "–"
    return f"{value:.2f}" if isinstance(value, float | np.floating) else str(value)


@contextmanager
def _atomic(path: Path) -> Iterator[Path]:
    """Each process writes under a name of its own, so parallel or killed runs leave no partial result."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
