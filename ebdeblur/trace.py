"""The record of a run: a row for each iteration of each stage."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


class Trace(Mapping[str, np.ndarray]):
    """A table read by column: ``trace["prior.theta"]``. A row that lacks a number has NaN there.

    Columns: `stage`, `channel`, `iteration`; each estimated parameter (`prior.theta`) and its running mean
    (`prior.theta.mean`); `g` and `g.expected`; `log_posterior`; the solver's `objective` and `residual`.
    """

    def __init__(self, rows: list[dict[str, Any]] | None = None) -> None:
        self.rows = rows or []

    def __iter__(self) -> Iterator[str]:
        return iter(
            dict.fromkeys(["stage", "channel", "iteration", *(name for row in self.rows for name in row)])
        )

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in iter(self):
            raise KeyError(column)
        return np.array([row.get(column, np.nan) for row in self.rows])
