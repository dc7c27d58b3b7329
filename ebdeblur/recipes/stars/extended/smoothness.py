"""The prior of the extended light: Gaussian on its Hessian Dx, with a precision p that follows the picture.

    p = θ·(1/√⟨|Dx|²⟩ + κ/(1 + x − floor)²),   x ≥ floor

⟨·⟩ is a local mean, so the first term is a reweighted θ·Σ|Dx|: it keeps filaments and lanes, and makes no terraces.
The second lets light bend only in proportion to its height, so that nothing oscillates at the foot of a bright knot.
Where the data show nothing but noise p is constant, and the sky is merely smoothed. Intensities are in units of
the sky's noise.
"""

import itertools

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.any_rank import SecondDifferences
from ebdeblur.numerics.fourier import Grid, corner
from ebdeblur.numerics.jit import kernel
from ebdeblur.numerics.smoothing import smoothed
from ebdeblur.problem.priors.base import Prior, Split
from ebdeblur.recipes.stars.extended.floor import floor_under
from ebdeblur.recipes.stars.peaks import bulge, bulge_of_noise
from ebdeblur.recipes.stars.points.profile import Profile

ROUND = 4  # iterations between two updates of p
_SWINGING = 3  # rounds after which p moves only half way, or it may swing
_USUAL_FWHM = 4.5  # the seeing for which the next three are stated
_USUAL_THETA, _KAPPA, _PENALTY = 0.03, 15.0, 0.1
_USUAL_WORTH = 3.0  # degrees of freedom that the usual θ counts for, which decides it on an empty sky
_SKY_CUTOFF = 0.3  # cycles in a FWHM, at which the empty sky is smoothed to a half
_STRUCTURE = (1.2, 3.5)  # the data's curvature over the noise's, in power, between which the prior loosens
_OCTAVES = (0.5, 1.0, 2.0, 4.0)  # FWHMs, the deviations of the Gaussians between which the mottle lies
_MOTTLE = 2.0  # times the noise's power
_FAR_BELOW = -1e6
_LEAST_THETA = 0.8  # of the usual. Under it noise is amplified wherever there is structure
_CAUTION = 1.7  # p adapts to the very noise that it is to remove, so the likeliest θ leaves dark pits


class Smoothness(Prior):
    family = "smoothness"

    def __init__(
        self,
        light: np.ndarray,
        whole: np.ndarray,
        weight: np.ndarray,
        profile: Profile,
        grid: Grid,
        least: float,
        strength: float,
    ) -> None:
        """`light` is the data less the stars, and `whole` with them. The floor is at `least` or more."""
        super().__init__()
        fwhm = profile.fwhm
        self._fwhm, self._frame, size = fwhm, corner(light.shape), fwhm / _USUAL_FWHM
        self.penalty, self.usual_theta = np.float32(_PENALTY * size**3), _USUAL_THETA * size
        self.curvature = self.penalty * grid.laplacian**2
        self._kappa, self._stiffest = (
            np.float32(_KAPPA * size**3),
            np.float32((fwhm / (2 * np.pi * _SKY_CUTOFF)) ** 4 / strength**2),
        )
        self._near = max(fwhm / 3, 1.5)  # px. A mean over fewer pixels would let each one choose its own p
        scale = max(fwhm / 2.5, 1.0)
        soft = smoothed(light, scale)
        self.floor = np.full(grid.shape, _FAR_BELOW, np.float32)
        self.floor[self._frame] = np.maximum(
            floor_under(soft, smoothed(whole, scale), scale, profile, grid), least
        )
        self.compact = np.maximum(soft - smoothed(soft, fwhm), 0)  # the light of knots and nuclei

        power = smoothed(bulge(light, scale)[0] ** 2 * weight, 1.5 * self._near) / np.float32(
            bulge_of_noise(scale) ** 2
        )
        if (hidden := weight == 0).any():  # a filament may go on under a star
            power = np.where(hidden, ndimage.maximum_filter(power, round(3 * fwhm) | 1), power)
        low, high = _STRUCTURE
        loose, lip = np.log(power.clip(low, high) / low) / np.log(np.float32(high / low)), round(1.5 * fwhm)
        # The rim goes on as the edge does, and then must be free to bend round to the opposite edge.
        self._loose = np.ones(grid.shape, np.float32)
        self._loose[: len(loose) + 2 * lip, : loose.shape[1] + 2 * lip] = np.pad(loose, lip, "edge")
        self._loose = np.roll(self._loose, (-lip, -lip), (0, 1))

    def weigh(self, theta: float | None, weight: np.ndarray, gain: np.ndarray) -> None:
        """Without a θ, each update of p estimates one, from the data's weights and the blur's |H|²."""
        self.theta, self._estimated = theta or self.usual_theta, theta is None
        self._weight, self._gain = weight, gain
        self.evidence: list[np.ndarray] = []  # for each of those updates, two sums whose ratio is θ

    def gaussian_precision(self, grid: Grid) -> tuple[float, np.ndarray]:
        return 1.0, self.curvature

    def split(self, grid: Grid) -> Split:
        return _Reweighted(self, grid)

    def precision(
        self, x: np.ndarray, curved: np.ndarray, earlier: np.ndarray | None, grid: Grid
    ) -> np.ndarray:
        """p at this x, whose Hessian is `curved`; half way from an `earlier` one, if that is given."""
        bend = np.sqrt(smoothed(np.einsum("kij,kij->ij", curved, curved), self._near) + np.float32(1e-8))
        height = np.maximum(smoothed(x, self._near / 2) - self.floor, 0) + 1
        stiffness = 1 / bend + self._kappa / height**2  # p/θ, where there is structure
        adapted = np.minimum(np.float32(self.theta) * stiffness / self._stiffest, 1)
        precision = self._stiffest * np.exp(self._loose * np.log(adapted))
        precision = precision if earlier is None else np.sqrt(earlier * precision)
        if self._estimated:
            self.evidence.append(self._evidence(precision, stiffness * bend**2, grid))
            self.theta = float(np.divide(*self.evidence[-1]))
        return precision

    def _evidence(self, precision: np.ndarray, energy: np.ndarray, grid: Grid) -> np.ndarray:
        """Two sums whose ratio is the θ of greatest marginal likelihood: Σ p·|Dx|² = γ (MacKay's update).

        `energy` is p·|Dx|²/θ.

        γ counts the degrees of freedom that the data fix. Each pixel has the share that it would have in a frame
        with its own precision and weight everywhere: the mean over frequencies of |H|²/(|H|² + L²·p/w).
        """
        ratios = np.geomspace(1e-6, 1e6, 25)
        weight, gain, bending = self._weight, self._gain[::3, ::3] + 1e-20, grid.laplacian[::3, ::3] ** 2
        shares = [np.mean(gain / (gain + ratio * bending)) for ratio in ratios]
        at = tuple(slice(0, part.stop, 2) for part in self._frame)
        counted = self._loose[at] * (weight[at] > 0)
        freedom = np.interp(np.log(precision[at] / (weight[at] + 1e-9)), np.log(ratios), shares)
        bounded = np.minimum(
            energy[at], 1 / self.theta
        )  # one degree of freedom: a knot must not speak for all
        sums = 4 * np.array([_CAUTION * np.sum(counted * freedom), np.sum(counted * bounded)], float)
        sums += _USUAL_WORTH * np.array([1, 1 / self.usual_theta])
        return np.array([sums[0], min(sums[1], sums[0] / (_LEAST_THETA * self.usual_theta))])

    def calmed(self, x: np.ndarray, variance: np.ndarray, grid: Grid) -> np.ndarray:
        """Without the slow mottle that the noise leaves on empty sky, which is too gentle for D to feel.

        Each octave is shrunk by its local power over the noise's, so nothing changes by more than the noise.
        """
        spectrum, calm = grid.forward(x), x[self._frame].copy()
        widths = self._fwhm * np.array(_OCTAVES, np.float32)
        passes = [np.exp(-(width**2) / 2 * grid.laplacian) for width in widths]
        for finer, coarser in itertools.pairwise(passes):
            band = grid.inverse(spectrum * (finer - coarser))
            noise = np.sum((finer - coarser) ** 2 * grid.multiplicity) / grid.size * variance
            power = np.maximum(grid.filter(band**2, coarser)[self._frame], 1e-12)
            calm -= band[self._frame] * np.minimum(_MOTTLE * noise / power, 1)
        return calm


class _Reweighted:
    """z = Dx, under a p that is taken afresh every few steps."""

    def __init__(self, prior: Smoothness, grid: Grid) -> None:
        self.curvature, self.value, self.residual = prior.curvature, 0.0, 0.0
        self._prior, self._grid, self._count = prior, grid, 0
        self._hessian = SecondDifferences(grid.spacing)
        self._curved, self._state = np.zeros((2, 3, *grid.shape), np.float32)
        self._pull, self._precision = np.empty((2, *grid.shape), np.float32)

    def step(self, x: np.ndarray, relaxation: float) -> np.ndarray:
        penalty = self._prior.penalty
        self._hessian.gradient(x, self._curved)
        if self._count % ROUND == 0:
            earlier = self._precision if self._count > _SWINGING * ROUND else None
            self._precision = self._prior.precision(x, self._curved, earlier, self._grid)
            self._kept = penalty / (penalty + self._precision)
        self._count += 1
        energy, residual = _shrink_step(self._curved, self._state, self._kept, np.float32(relaxation))
        self.value, self.residual = float(penalty) * energy / 2, float(penalty) * residual
        self._hessian.gradient_adjoint(self._curved, float(penalty), self._pull)
        return self._pull


@kernel
def _shrink_step(
    value: np.ndarray, state: np.ndarray, kept: np.ndarray, relaxation: np.float32
) -> tuple[float, float]:
    """The split whose prox is kept·s. `value` comes as Dx, and leaves as 2·prox(s) − s.

    Returns Σ|Dx|²·(1 − kept)/kept, which is the term over ρ/2, and the squared residual.
    """
    energy = residual = 0.0
    for k in range(len(value)):
        for i in range(kept.shape[0]):
            v, s, share = value[k, i], state[k, i], kept[i]
            row_energy = row_residual = np.float32(0)
            for j in range(share.size):
                gap = v[j] - share[j] * s[j]
                row_energy += v[j] * v[j] * (np.float32(1) / share[j] - np.float32(1))
                row_residual += gap * gap
                s[j] += relaxation * gap
                v[j] = np.float32(2) * share[j] * s[j] - s[j]
            energy, residual = energy + float(row_energy), residual + float(row_residual)
    return energy, residual
