"""One Gauss-Newton step for all the stars of a frame together.

Stars whose boxes overlap are coupled, so the normal equations are sparse and cost in proportion to the stars.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from ebdeblur.recipes.stars.points import stamps
from ebdeblur.recipes.stars.points.catalogue import Stars
from ebdeblur.recipes.stars.points.profile import Profile

_BOX = 1.8  # FWHMs from a star, beyond twice its saturated core, that are fitted
_SATURATED_STRETCH = 0.002  # wings alone cannot tell a wider star from a brighter one
_WIDEST = 0.6  # the largest stretch, at which a source is 2.5 times the PSF's width
_LONGEST_MOVE = 0.2  # FWHMs in one step
_LONGEST_STRETCH = 0.15
_FLUX_STEPS = (0.7, 1.5)  # down and up, as shares of the flux
_LEAST_CAUTION = 1e-3
_OWN = slice(0, 6)
_PLANE = slice(6, stamps.COLUMNS)


class Equations:
    """JᵀWJ·step = JᵀW·residual. With `planes`, each star stands on an unknown plane of its own."""

    def __init__(
        self, stars: Stars, profile: Profile, residual: np.ndarray, weight: np.ndarray, planes: bool
    ) -> None:
        self._stars, self._fwhm = stars, profile.fwhm
        count, reach = len(stars), _BOX * profile.fwhm + 2 * stars.core
        ends = (stars.places - reach[:, None], stars.places + reach[:, None] + 1)
        boxes = np.hstack([np.rint(end).astype(np.int64).clip(0, residual.shape) for end in ends])
        starts = np.r_[0, np.cumsum(np.prod(boxes[:, 2:] - boxes[:, :2], axis=1))]
        slopes = np.empty((starts[-1], stamps.COLUMNS))
        stamps.derivatives(profile.table, profile.fineness, stars.numbers, boxes, starts, slopes)
        pairs = np.r_[np.c_[:count, :count], _neighbours(stars.places, reach)]
        gram, pull = np.zeros((len(pairs), stamps.COLUMNS, stamps.COLUMNS)), np.zeros((count, stamps.COLUMNS))
        stamps.products(slopes, boxes, starts, pairs, weight, residual, gram, pull)
        self._pairs = np.r_[pairs, pairs[count:, ::-1]]
        gram = np.concatenate([gram, gram[count:].transpose(0, 2, 1)])
        self._gram, self._pull = gram[:, _OWN, _OWN], pull[:, _OWN]
        if planes:
            plane = gram[:count, _PLANE, _PLANE]
            taken = gram[:count, _OWN, _PLANE] @ np.linalg.inv(plane + np.eye(3) * (1e-9 * plane + 1e-30))
            self._gram = self._gram - taken[self._pairs[:, 0]] @ gram[:, _PLANE, _OWN]
            self._pull = self._pull - np.einsum("nij,nj->ni", taken, pull[:, _PLANE])

    def stepped(self, variety: float, caution: float = _LEAST_CAUTION) -> Stars:
        """`variety` is the deviation of the prior on a stretch, and `caution` is Marquardt's λ."""
        stars, count = self._stars, len(self._stars)
        stiffness = self._damping(caution)
        prior = np.where(stars.core > 0, _SATURATED_STRETCH, variety)[:, None] ** -2.0
        stiffness[:, 3:] += prior
        pull, gram = self._pull.copy(), self._gram.copy()
        pull[:, 3:] -= prior * stars.numbers[:, 3:]
        gram[:count] += stiffness[..., None] * np.eye(6)
        rows, columns = np.broadcast_arrays(
            6 * self._pairs[:, :1, None] + np.arange(6)[:, None], 6 * self._pairs[:, 1:, None] + np.arange(6)
        )
        unit = np.einsum("nii->ni", gram[:count]).ravel() ** -0.5  # fluxes and places differ by many orders
        entries = (gram * unit[rows] * unit[columns]).ravel()
        matrix = coo_matrix((entries, (rows.ravel(), columns.ravel())), shape=(6 * count,) * 2).tocsc()
        solver = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        step = (unit * solver.solve(unit * pull.ravel())).reshape(count, 6)

        lengths = np.abs(step) / np.r_[1, [_LONGEST_MOVE * self._fwhm] * 2, [_LONGEST_STRETCH] * 3]
        lengths[:, 0] /= stars.flux * np.where(step[:, 0] < 0, *_FLUX_STEPS)
        step /= np.maximum(lengths.max(axis=1, keepdims=True), 1)
        numbers = stars.numbers + step
        numbers[:, 3:] /= np.maximum(np.abs(principal(numbers[:, 3:])).max(axis=1) / _WIDEST, 1)[:, None]
        return replace(stars, numbers=numbers)

    def distance(self, moved: Stars) -> np.ndarray:
        """How far each star is from where these equations had it, in its standard errors."""
        step = moved.numbers - self._stars.numbers
        return np.sqrt(np.abs(np.einsum("ni,nij,nj->n", step, self._gram[: len(step)], step)))

    def unconstrained(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each star's stretch as the data alone would have it, its standard error, and that of the flux."""
        own = self._gram[: len(self._stars)] + self._damping(_LEAST_CAUTION)[..., None] * np.eye(6)
        covariance = np.linalg.inv(own)
        stretch = self._stars.numbers[:, 3:] + np.einsum("nij,nj->ni", covariance[:, 3:], self._pull)
        flux_variance = np.linalg.inv(own[:, :3, :3])[:, 0, 0]
        return (
            stretch,
            np.sqrt(np.abs(covariance[:, 3, 3] + covariance[:, 5, 5]) / 2),
            np.sqrt(np.abs(flux_variance)),
        )

    def _damping(self, caution: float) -> np.ndarray:
        """It keeps a star that has no pixels, or lies on another, where it is."""
        diagonal = np.abs(np.einsum("nii->ni", self._gram[: len(self._stars)]))
        loose = np.ones_like(diagonal)
        loose[:, 0], loose[:, 1:3] = 1e-4 / (self._stars.flux**2 + 1e-20), (2 / self._fwhm) ** 2
        return caution * diagonal + loose


def principal(stretch: np.ndarray) -> np.ndarray:
    """The least and the greatest stretch in any direction, (n, 2)."""
    down, mixed, across = stretch.T
    return (down + across)[:, None] / 2 + np.hypot((down - across) / 2, mixed)[:, None] * [-1, 1]


def _neighbours(places: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Each pair of stars whose boxes overlap, once."""
    lists = KDTree(places).query_ball_point(places, 2 * reach, p=np.inf)
    first, second = (
        np.repeat(np.arange(len(places)), list(map(len, lists))),
        np.concatenate(lists).astype(int),
    )
    larger = (reach[first] > reach[second]) | ((reach[first] == reach[second]) & (first < second))
    touching = np.abs(places[first] - places[second]).max(axis=1) < reach[first] + reach[second]
    return np.c_[first, second][larger & touching]
