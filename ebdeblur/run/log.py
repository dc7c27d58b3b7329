"""What a run has to tell: warnings, notes, the trace and its progress."""

from collections import Counter
from typing import Any

from ebdeblur.problem.model import PARTS, Model
from ebdeblur.settings import Progress
from ebdeblur.trace import Trace


class RunLog:
    def __init__(self, progress: Progress | None = None) -> None:
        self.warnings: list[str] = []  # the result may be wrong
        self.notes: list[str] = []  # something was assumed or changed on the user's behalf
        self.subject = ""  # put before each message
        self.blur_rules: dict[int, str] = {}  # by the channel whose blur `auto` chose
        self.stars: dict[int, dict[str, Any]] = {}  # by channel: what its stars showed
        self.used: set[str] = set()  # the settings that a stage has acted on
        self.fallbacks: list[dict[str, Any]] = []  # where the guard undid the restoration
        self.doubts: list[dict[str, Any]] = []  # where it would have, had the MAP not been asked for as it is
        self.tiles = 0  # the most that a frame was cut into
        self.trace = Trace()
        self.progress: Progress = progress or (lambda stage, done, total: None)
        self._counts: Counter[tuple[int, str]] = Counter()

    def warn(self, *messages: str) -> None:
        self._tell(self.warnings, messages)

    def note(self, *messages: str) -> None:
        self._tell(self.notes, messages)

    def _tell(self, told: list[str], messages: tuple[str, ...]) -> None:
        told.extend(line for message in messages if (line := self.subject + message) not in told)

    def record(self, channel: int, row: dict[str, Any], model: Model, scale: float) -> None:
        """Add a row given in working units, and report it as progress."""
        in_file = {
            name: value / scale ** _unit(name, model) for name, value in row.items() if name != "stage"
        }
        self.progress(row["stage"], self.add(channel, row["stage"], in_file), None)

    def add(self, channel: int, stage: str, numbers: dict[str, float]) -> int:
        self._counts[channel, stage] += 1
        iteration = self._counts[channel, stage]
        self.trace.rows.append({"stage": stage, "channel": channel, "iteration": iteration, **numbers})
        return iteration


def _unit(column: str, model: Model) -> int:
    part, _, rest = column.partition(".")
    if part in PARTS:
        return model.unit(f"{part}.{rest.removesuffix('.mean')}")
    if part == "g":  # θ·g has no dimension
        return -model.prior.free[0].unit
    return 2 if part == "risk" else 0
