"""Share out the planes of a volume. The cuts depend on its shape alone, so no result depends on the threads."""

from collections.abc import Callable
from typing import Any

from ebdeblur.threads import Each

_SLAB_VALUES = 1 << 17  # a slab and its spectrum stay in the cache


def over_slabs(each: Each, work: Callable[[slice], Any], count: int, values: int) -> list[Any]:
    """Call `work` on runs of `count` items that hold this many `values` each."""
    step = max(_SLAB_VALUES // values, 1)
    return list(each(work, [slice(start, min(start + step, count)) for start in range(0, count, step)]))
