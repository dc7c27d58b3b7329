"""Colour spaces, and sRGB's transfer curve."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ColourSpace:
    """Channel = row · samples. Rows have unit length, so white noise has the same σ in every channel."""

    names: tuple[str, ...]
    rows: np.ndarray | None = None  # None keeps the samples as they are
    lead: int = 0  # the channel that the blur is estimated on
    jpeg_gains: tuple[float, ...] = (1.0, 1.0, 1.0)  # each channel's unit in those of the JPEG component

    def mix(self, samples: np.ndarray, channel: int) -> np.ndarray:
        return samples[channel] if self.rows is None else _combined(self.rows[channel], samples)

    def unmix(self, channels: np.ndarray) -> np.ndarray:
        if self.rows is None:
            return channels
        return np.stack([_combined(row, channels) for row in np.linalg.inv(self.rows)])

    def unmix_variance(self, variances: np.ndarray) -> np.ndarray:
        if self.rows is None:
            return variances
        return np.stack([_combined(row**2, variances) for row in np.linalg.inv(self.rows)])

    def weight(self, samples: np.ndarray | None, channel: int) -> np.ndarray | None:
        """A mixture is no better than its worst sample."""
        if samples is None:
            return None
        return samples[channel] if self.rows is None else samples.min(axis=0)

    def clipped(self, samples: np.ndarray | None, channel: int) -> np.ndarray | None:
        """One clipped sample makes the luminance a lower bound. The chroma is kept as seen."""
        if samples is None or self.rows is None:
            return None if samples is None else samples[channel]
        return np.logical_or.reduce(samples) if channel == 0 else None


def _combined(weights: np.ndarray, planes: np.ndarray) -> np.ndarray:
    total = np.float32(weights[0]) * planes[0]
    for weight, plane in zip(weights[1:], planes[1:], strict=True):
        total += np.float32(weight) * plane
    return total


def _unit_rows(names: tuple[str, ...], rows: list[list[float]]) -> ColourSpace:
    lengths = np.linalg.norm(rows, axis=1)
    return ColourSpace(names, np.array(rows) / lengths[:, None], jpeg_gains=tuple(1 / lengths))


GREY = ColourSpace(("grey",))
RGB = ColourSpace(("red", "green", "blue"), lead=1)
OPPONENT = _unit_rows(("luminance", "red-blue", "green-magenta"), [[1, 1, 1], [1, 0, -1], [-1, 2, -1]])
YCBCR = _unit_rows(  # a JPEG's errors are independent in the space that it was coded in
    ("y", "cb", "cr"), [[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]]
)

_KNEE, _TOE_SLOPE, _GAMMA, _LIFT = 0.04045, 12.92, 2.4, 0.055  # IEC 61966-2-1


def to_linear(encoded: np.ndarray, white: float) -> np.ndarray:
    """Linear light on the same scale; the curve's two ends go on past black and white."""
    curve = ((np.maximum(encoded / white, _KNEE) + _LIFT) / (1 + _LIFT)) ** _GAMMA * white
    return np.where(encoded > _KNEE * white, curve, encoded / _TOE_SLOPE)


def from_linear(linear: np.ndarray, white: float) -> np.ndarray:
    knee = _KNEE / _TOE_SLOPE
    curve = ((1 + _LIFT) * np.maximum(linear / white, knee) ** (1 / _GAMMA) - _LIFT) * white
    return np.where(linear > knee * white, curve, linear * _TOE_SLOPE)


def linear_slope(encoded: np.ndarray, white: float) -> np.ndarray:
    curve = (
        _GAMMA / (1 + _LIFT) * ((np.maximum(encoded / white, _KNEE) + _LIFT) / (1 + _LIFT)) ** (_GAMMA - 1)
    )
    return np.where(encoded > _KNEE * white, curve, 1 / _TOE_SLOPE)


@dataclass(frozen=True)
class Tones:
    """Where black and white lie among a channel's working values."""

    black: float
    white: float

    @property
    def span(self) -> float:
        return self.white - self.black

    def decoded(self, values: np.ndarray) -> np.ndarray:
        """As linear light, if they are sRGB; black becomes 0."""
        return to_linear(values - self.black, self.span)

    def slope(self, values: np.ndarray) -> np.ndarray:
        return linear_slope(values - self.black, self.span)
