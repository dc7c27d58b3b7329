"""Which runs of a batch stand out: by a warning that few have, or by findings unlike the others'."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ebdeblur.plots.page.findings import PARTS, numbers, part_of, written

_CROWD = 5  # files, below which there is no telling what is usual
_RARE = 0.2  # of the files: a warning or a family that more of them have is the batch's, not a file's
_DEVIATIONS = 5.0  # robust ones of a logarithm; chance gives that about once in a thousand batches of 500
_LEAST_RATIO = 1.5  # to the median; in a series of near copies, less would pass the test and mean nothing


def kind_of(warning: str) -> str:
    """The same for warnings that differ only in their numbers."""
    return re.sub(r"\d[\d,]*(\.\d+)?(e[-+]?\d+)?", "…", warning)


def common_warnings(warnings: Sequence[Sequence[str]]) -> Counter[str]:
    """The kinds that are too frequent to single a file out, and how many files have each."""
    counts = Counter(kind for own in warnings for kind in set(map(kind_of, own)))
    return Counter({k: n for k, n in counts.items() if n >= _CROWD and n > _RARE * len(warnings)})


def outliers(reports: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """For each report, how it is unlike the rest."""
    found: list[list[str]] = [[] for _ in reports]
    for index, text in (*_odd_families(reports), *_odd_numbers(reports)):
        found[index].append(text)
    return found


def _odd_families(reports: Sequence[Mapping[str, Any]]) -> Iterator[tuple[int, str]]:
    for part in PARTS if len(reports) >= _CROWD else ():
        families = [written(part_of(report, part).get("family")) for report in reports]
        usual, count = Counter(families).most_common(1)[0]
        if len(reports) - count <= _RARE * len(reports):
            for index, family in enumerate(families):
                if family != usual:
                    yield index, f"its {part} is {family}, where {count} others have {usual}"


def _odd_numbers(reports: Sequence[Mapping[str, Any]]) -> Iterator[tuple[int, str]]:
    columns: dict[tuple[str, str], dict[int, float]] = {}
    for index, report in enumerate(reports):
        for name, value in numbers(report).items():
            first = value[0] if isinstance(value, list) and value else value
            if first and first > 0 and not name.endswith((".angle", ".offset")):  # those have no ratio
                family = written(part_of(report, name.partition(".")[0]).get("family"))
                columns.setdefault((name, family), {})[index] = math.log(first)
    for (name, _), column in columns.items():
        if len(column) < _CROWD:
            continue
        logarithms = np.array(list(column.values()))
        middle = float(np.median(logarithms))
        limit = max(_DEVIATIONS * 1.483 * float(np.median(abs(logarithms - middle))), math.log(_LEAST_RATIO))
        for index, own in column.items():
            if abs(own - middle) > limit:
                yield index, f"{name} is {written(math.exp(own))}, where {written(math.exp(middle))} is usual"
