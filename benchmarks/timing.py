"""Timing that compares fairly on a busy machine, and the table that a benchmark prints."""

import time
from collections.abc import Callable
from pathlib import Path

import imageio.v3 as iio
import numpy as np

SAMPLES = Path(__file__).parent.parent / "sample_images"


def sample(name: str) -> np.ndarray:
    return iio.imread(SAMPLES / f"{name}.png").astype(float)


def seconds(task: Callable[[], object]) -> float:
    started = time.perf_counter()
    task()
    return time.perf_counter() - started


def race(*tasks: Callable[[], object], rounds: int = 5) -> list[float]:
    """The best time of each task. They take turns, so that a slow spell of the machine hits them all."""
    return np.min([[seconds(task) for task in tasks] for _ in range(rounds)], axis=0).tolist()


def error(image: np.ndarray, truth: np.ndarray) -> float:
    """Mean squared error in dB."""
    return float(10 * np.log10(np.mean((image - truth) ** 2)))


def show(what: str, value: float, bar: str, detail: str = "") -> None:
    """`bar` is a comparison that the value should pass, such as "<= 2"."""
    sign, limit = bar.split()
    met = value <= float(limit) if sign == "<=" else value >= float(limit)
    print(f"{what:<58}{value:>10.3g}  {bar:<9}{'met' if met else 'MISSED':<8}{detail}", flush=True)
