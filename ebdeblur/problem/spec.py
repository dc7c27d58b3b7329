"""The grammar ``NAME[:key=value,...]`` and the parametric piece of a model that it describes."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

from ebdeblur.errors import UsageError

C = TypeVar("C", bound="Component")
Option = int | str
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")  # no key starts with a digit
_THOUSANDS = re.compile(r"(?<![\d,])(?<!\d\.)[1-9]\d{0,2},\d{3}(?!\d)")
_TYPOGRAPHIC = str.maketrans({";": ",", "−": "-", "…": ".."})
# Past these a length or a shape acts as zero or infinity does, and its powers overflow. A level depends on the
# picture's units, and `problem.limits` holds it to them.
_LEAST, _MOST = 1e-9, 1e6


@dataclass(frozen=True)
class Key:
    """A number that can be given, bounded or estimated."""

    name: str
    low: float = 0.0  # default bounds of an estimate
    high: float = math.inf
    unit: int = 0  # the power of intensity in its dimension: 1 for σ, −1 for TV's θ
    positive: bool = True  # positive keys are estimated on a log scale
    zero_allowed: bool = False


@dataclass(frozen=True)
class Component:
    """A blur, a prior or a noise, with what is known of its parameters so far.

    A key in `bounds` is still to be estimated, and its entry in `values`, if any, is the current guess.
    Every other key is settled, and `source` names the stage that settled it.
    """

    family: ClassVar[str]
    KEYS: ClassVar[tuple[Key, ...]] = ()
    OPTIONS: ClassVar[Mapping[str, range | tuple[str, ...]]] = {}  # never estimated

    values: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    source: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Option] = field(default_factory=dict)

    @classmethod
    def keys_in_use(cls, named: set[str], options: Mapping[str, Option]) -> tuple[Key, ...]:
        """The keys of a spec that names these; families with alternative forms override it."""
        return cls.KEYS

    @property
    def keys(self) -> tuple[Key, ...]:
        return tuple(key for key in self.KEYS if key.name in self.values or key.name in self.bounds)

    @property
    def free(self) -> tuple[Key, ...]:
        return tuple(key for key in self.KEYS if key.name in self.bounds)

    @property
    def given(self) -> bool:
        """Whether the user's spec fixed every key."""
        return not self.bounds and all(source == "given" for source in self.source.values())

    def __getitem__(self, name: str) -> float:
        return self.values[name]

    def at(self: C, **values: float) -> C:
        """The same piece at other values; what was free stays free."""
        return replace(self, values={**self.values, **{name: float(v) for name, v in values.items()}})

    def guess(self: C, **values: float) -> C:
        """Start the free ones among these keys at these values, within their bounds."""
        free = {name: value for name, value in values.items() if name in self.bounds}
        return self.at(**{name: _clip(value, *self.bounds[name]) for name, value in free.items()})

    def settle(self: C, source: str, **values: float) -> C:
        """Fix the free ones among these keys, within their bounds."""
        settled = values.keys() & self.bounds.keys()
        return replace(
            self.guess(**values),
            bounds={name: span for name, span in self.bounds.items() if name not in settled},
            source={**self.source, **dict.fromkeys(settled, source)},
        )

    def narrow(self: C, **bounds: tuple[float, float]) -> C:
        """Tighten the bounds of the free ones among these keys. The existing bounds win a conflict."""
        tight = dict(self.bounds)
        for name in bounds.keys() & tight.keys():
            low, high = bounds[name]
            tight[name] = (_clip(low, *tight[name]), _clip(high, *tight[name]))
        return replace(self, bounds=tight).guess(**self.values)

    def rescaled(self: C, factor: float) -> C:
        """The same piece for intensities multiplied by `factor`."""
        gain = {key.name: factor**key.unit for key in self.KEYS}
        return replace(
            self,
            values={name: value * gain[name] for name, value in self.values.items()},
            bounds={name: (low * gain[name], high * gain[name]) for name, (low, high) in self.bounds.items()},
        )

    def describe(self) -> dict[str, Any]:
        """This piece's entry in a report."""
        known = {key.name: self.values[key.name] for key in self.keys if key.name in self.values}
        return {"family": self.family, **known, **self.options}


def parse(text: str, kind: str, families: Mapping[str, type[C]]) -> C:
    """Read a spec. `kind` is "blur", "prior" or "noise"."""
    if not isinstance(text, str):
        raise UsageError(
            f"the {kind} must be text of the form NAME[:key=value,...], not {type(text).__name__}"
        )
    name, _, rest = "".join(_with_points(text).lower().translate(_TYPOGRAPHIC).split()).partition(":")
    if name not in families:
        raise UsageError(f"unknown {kind} {name!r}; choose from {', '.join(families)}")
    family = families[name]
    entries = _entries(rest, family, f"{kind} {name}")
    options = {
        key: _option(key, entries.pop(key), valid) for key, valid in family.OPTIONS.items() if key in entries
    }
    values, bounds = {}, {}
    for key in family.keys_in_use(set(entries), options):
        entry = entries.pop(key.name, None)
        if entry is None:
            bounds[key.name] = (key.low, key.high)
        elif ".." in entry:
            bounds[key.name] = _span(key, entry)
        else:
            values[key.name] = _within_reach(key, _number(key, entry))
    if entries:
        raise UsageError(f"{kind} {text!r}: {', '.join(entries)} cannot be combined with its other keys")
    return family(values, bounds, dict.fromkeys(values, "given"), options)


def _with_points(text: str) -> str:
    if found := _THOUSANDS.search(text):
        forms = " or ".join(found[0].replace(",", mark) for mark in (".", ""))
        raise UsageError(f"the comma in {found[0]} may mark decimals or thousands; write {forms}")
    return _DECIMAL_COMMA.sub(".", text)


def _entries(text: str, family: type[Component], label: str) -> dict[str, str | None]:
    valid = [key.name for key in family.KEYS] + list(family.OPTIONS)
    entries: dict[str, str | None] = {}
    for item in filter(None, text.split(",")):
        key, equals, value = item.partition("=")
        if key not in valid:
            listing = f"write key=value with {', '.join(valid)}" if valid else "it takes none"
            listing += "; a decimal comma has no space after it" * key[:1].isdecimal()
            raise UsageError(f"{label} has no key {key!r}; {listing}")
        if key in entries:
            raise UsageError(f"{label}: {key} is given twice")
        entries[key] = value if equals else None
    return entries


def _option(name: str, text: str | None, valid: range | tuple[str, ...]) -> Option:
    if isinstance(valid, range):
        if text is not None and text.isdecimal() and len(text) < 20 and int(text) in valid:
            return int(text)
        raise UsageError(f"{name} must be a whole number from {valid[0]} to {valid[-1]}, not {text or ''!r}")
    if text is None or text not in valid:
        raise UsageError(f"unknown {name} {text or ''!r}; choose from {', '.join(valid)}")
    return text


def _number(key: Key, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise UsageError(f"{key.name} must be a number or a range such as 1..3, not {text!r}")
    if key.positive and (value < 0 or (value == 0 and not key.zero_allowed)):
        raise UsageError(f"{key.name} must be positive, not {text}")
    return value


def _within_reach(key: Key, value: float, least: float = _LEAST, most: float = _MOST) -> float:
    return _clip(value, least, most) if key.positive and not key.unit and 0 < value < math.inf else value


def _span(key: Key, text: str) -> tuple[float, float]:
    first, _, last = text.partition("..")
    low = _number(replace(key, zero_allowed=True), first) if first else key.low
    high = _number(key, last) if last else key.high
    if low >= high:
        raise UsageError(f"{key.name}={text}: the lower bound must be below the upper")
    return _within_reach(key, low, most=_MOST / 2), _within_reach(key, high, least=2 * _LEAST)


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
