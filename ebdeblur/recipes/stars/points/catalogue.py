"""A list of stars, and their light."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ebdeblur.recipes.stars.peaks import FWHM_PER_SIGMA
from ebdeblur.recipes.stars.points import stamps
from ebdeblur.recipes.stars.points.profile import Profile

_DRAWN_REACH = 6.0  # deviations of the Gaussian: the brightest star then ends far below the noise


@dataclass(frozen=True)
class Stars:
    """A star gives flux·det(I − S)·PSF((I − S)(pixel − place)): its stretch S is positive where it is wider."""

    numbers: np.ndarray  # (n, 6): flux; row, column; and S down, mixed and across
    core: np.ndarray  # the radius of the saturated middle, or 0
    significance: np.ndarray  # of the flux, against the noise and the clutter round it

    @classmethod
    def at(cls, places: np.ndarray, flux: np.ndarray | float, core: np.ndarray | float = 0.0) -> "Stars":
        numbers = np.zeros((len(places), 6))
        numbers[:, 0], numbers[:, 1:3] = flux, places
        return cls(numbers, np.zeros(len(places)) + core, np.zeros(len(places)))

    @classmethod
    def joined(cls, lists: Sequence["Stars"]) -> "Stars":
        columns = zip(*(vars(stars).values() for stars in (NONE, *lists)), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: np.ndarray | slice) -> "Stars":
        return Stars(self.numbers[which], self.core[which], self.significance[which])

    @property
    def flux(self) -> np.ndarray:
        return self.numbers[:, 0]

    @property
    def places(self) -> np.ndarray:
        return self.numbers[:, 1:3]

    def pixels(self, shape: Sequence[int]) -> np.ndarray:
        """The nearest pixel of a frame to each."""
        return np.rint(self.places).astype(int).clip(0, np.array(shape) - 1)

    def shifted(self, offset: np.ndarray) -> "Stars":
        return replace(self, numbers=self.numbers + np.r_[0, offset, 0, 0, 0])

    def inside(self, shape: Sequence[int], margin: float) -> np.ndarray:
        return np.all((self.places > -0.5 - margin) & (self.places < np.array(shape) - 0.5 + margin), axis=1)

    def distance_to(self, places: np.ndarray) -> np.ndarray:
        """From each of the places to the nearest of these stars."""
        return KDTree(self.places).query(places)[0]

    def blurred(self, profile: Profile, shape: tuple[int, ...], faintest: float = 0.0) -> np.ndarray:
        """As the frame shows them, each out to where it is this faint."""
        radii = np.searchsorted(-profile.envelope, -faintest / np.maximum(self.flux, 1e-30)) + 1.0
        image = np.zeros(shape, np.float32)
        stamps.paint(image, profile.table, profile.fineness, self.numbers, radii)
        return image

    def drawn(self, fwhm: float, shape: tuple[int, ...]) -> np.ndarray:
        """As round Gaussians, each of exactly its flux."""
        sigma = fwhm / FWHM_PER_SIGMA
        radius = int(_DRAWN_REACH * sigma) + 1
        pixels = np.rint(self.places).astype(int)[..., None] + np.arange(-radius, radius + 1)
        squares = (pixels - self.places[..., None]) ** 2
        lines = np.exp((squares.min(axis=2, keepdims=True) - squares) / (2 * sigma**2))
        lines /= lines.sum(axis=2, keepdims=True)
        last = np.array(shape)[:, None] - 1
        lines, pixels = lines * ((pixels >= 0) & (pixels <= last)), pixels.clip(0, last)
        light = self.flux[:, None, None] * lines[:, 0, :, None] * lines[:, 1, None]
        index = pixels[:, 0, :, None] * shape[1] + pixels[:, 1, None]
        return np.bincount(index.ravel(), light.ravel(), np.prod(shape)).reshape(shape).astype(np.float32)


NONE = Stars.at(np.empty((0, 2)), 0.0)


def unrivalled(
    places: np.ndarray, merit: np.ndarray, apart: float, team: np.ndarray | None = None
) -> np.ndarray:
    """True for each place that has none of more merit this near, other than in its own team."""
    pairs = KDTree(places).query_pairs(apart, output_type="ndarray")
    first, second = (pairs if team is None else pairs[team[pairs[:, 0]] != team[pairs[:, 1]]]).T
    kept = np.ones(len(places), bool)
    kept[np.where(merit[first] < merit[second], first, second)] = False
    return kept
