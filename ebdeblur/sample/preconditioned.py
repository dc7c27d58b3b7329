"""A Langevin sampler preconditioned by the posterior's Gaussian approximation (after thesis section 3.3.7).

    Xₖ₊₁ = Xₖ − h·Q⁻¹∇U(Xₖ) + √(h/2)·Q^−½·(Zₖ + Zₖ₊₁),   Q = |H|²/σ² + C

U is the negative log-posterior and C the precision of the prior's approximation, so Q is diagonal in Fourier.
Each noise draw Z is shared between two steps (Leimkuhler and Matthews), which removes the step-size bias on the
Gaussian part. The state is kept whitened by Q, so it follows the parameters when they move.
"""

import numpy as np

from ebdeblur.numerics import langevin, pointwise
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model
from ebdeblur.sample.base import Draw, Transfer, likelihood_slope

STEP = 0.3  # h; at 0.5 θ comes out up to 14 % low
REFILL_EVERY = 4  # a Gibbs step is valid at any rate, and this one costs a second FFT pair
_STEEPEST = (
    4.0  # the most curvature, relative to the Gaussian approximation's, that a step of this size stands
)

_Gaussian = tuple[np.ndarray, np.ndarray, np.ndarray, float, np.ndarray, float, np.ndarray]


class PriorSampler:
    """Samples the prior alone, for algorithm 3: the data pin the mean to zero and say nothing else."""

    def __init__(self, grid: Grid, model: Model, random: np.random.Generator) -> None:
        self.image = np.zeros(grid.shape, np.float32)
        self._grid, self._random = grid, random
        self._potential = model.prior.potential(grid, random)
        self._data = np.zeros(grid.half_shape, np.complex64)
        self._spectrum = np.empty_like(self._data)
        self._whitened = self._white()
        self._weights = np.ones(grid.half_shape, np.float32)
        self._mean_only = np.zeros_like(self._data)
        self._mean_only.flat[0] = 1
        self._key = langevin.new_key(random)

    def advance(self, model: Model) -> Draw:
        gaussian = self._gaussian(model, self._mean_only, 1.0)
        langevin.unwhiten(*gaussian, self._spectrum)
        self._move(model, gaussian)
        return Draw(self._potential.statistics, -self._potential.energy)

    def _white(self) -> np.ndarray:
        spectrum = np.empty(self._grid.half_shape, np.complex64)
        langevin.white_spectrum(
            langevin.new_key(self._random), self._grid.multiplicity, self._grid.mirror, spectrum
        )
        return spectrum

    def _gaussian(self, model: Model, transfer: np.ndarray, weight: float) -> _Gaussian:
        """The arguments that every Fourier kernel starts with."""
        return (
            self._whitened,
            transfer,
            self._data,
            weight,
            self._weights,
            *model.prior.gaussian_precision(self._grid),
        )

    def _move(self, model: Model, gaussian: _Gaussian) -> tuple[float, np.ndarray]:
        """Step from the state in `_spectrum`. Returns its Gaussian misfit and cross spectrum."""
        self.image = self._grid.inverse(self._spectrum, destroy=True)
        force = self._grid.forward(self._potential.gradient(self.image, model.prior))
        old_key, self._key = self._key, langevin.new_key(self._random)
        grid = self._grid
        misfit = langevin.drift(*gaussian, force, grid.multiplicity, STEP)
        langevin.add_white(
            self._whitened, grid.multiplicity, grid.mirror, (STEP / 2) ** 0.5, old_key, self._key
        )
        return misfit, force


class PreconditionedSampler(PriorSampler):
    """Samples the posterior. Its Fourier step always sees Gaussian data on the whole grid.

    With Gaussian noise the unobserved pixels are latent, and are drawn again every few steps. With any other,
    the data are replaced at every step by those whose Gaussian gradient equals the true one.
    """

    def __init__(self, seen: Measurement, model: Model, random: np.random.Generator) -> None:
        super().__init__(seen.grid, model, random)
        self._seen, self._transfer, self._steps = seen, Transfer(seen), 0
        self._extra_misfit, self._extra_count = 0.0, 0
        power = model.noise.power(seen.grid)
        self._weights, self._amplitude = 1 / power, np.sqrt(power)
        if seen.whole:
            self._data = seen.grid.forward(seen.data)
        else:
            precision = model.data_precision(seen.grid, self._transfer(model.blur), seen.level)
            spread = np.divide(1, np.sqrt(precision), out=np.zeros_like(precision), where=precision > 0)
            self._data = seen.grid.forward(
                seen.completed(precision, seen.grid.inverse(self._white() * spread))
            )

    def advance(self, model: Model) -> Draw:
        seen, transfer = self._seen, self._transfer(model.blur)
        variance = model.noise.variance(seen.level)
        gaussian = self._gaussian(model, transfer, 1 / variance)
        langevin.unwhiten(*gaussian, self._spectrum)
        self._steps += 1
        if model.noise.GAUSSIAN:
            if not seen.whole and (seen.graded or self._steps % REFILL_EVERY == 0):
                misfit, cross_spectrum = self._refill_and_move(model, gaussian, transfer, variance)
            else:
                misfit, cross_spectrum = self._move(model, gaussian)
            misfit += self._extra_misfit / variance
            cost, count = misfit / 2, seen.grid.size + self._extra_count
        else:
            prediction = seen.grid.inverse(transfer * self._spectrum, destroy=True)
            cost, count = model.noise.cost(prediction, seen), seen.count
            slope, misfit = likelihood_slope(model, prediction, seen, variance / _STEEPEST)
            prediction -= np.float32(variance) * slope
            langevin.swap_data(*gaussian, seen.grid.forward(prediction))
            _, cross_spectrum = self._move(model, gaussian)
        kernel_score = self._transfer.kernel_score(cross_spectrum) if model.blur.free else None
        return Draw(self._potential.statistics, -cost - self._potential.energy, misfit, count, kernel_score)

    def _refill_and_move(
        self, model: Model, gaussian: _Gaussian, transfer: np.ndarray, variance: float
    ) -> tuple[float, np.ndarray]:
        """Zₖ is part of the state, and its mean is √(h/2)·ξ for the whitened ξ. New data change ξ by some Δ, so
        Zₖ must follow, which adds h·Δ/2 to the step. Without that the chain runs hot, and θ comes out low."""
        change = self._refilled(transfer, variance)
        langevin.swap_data(*gaussian, change)
        described = self._move(model, gaussian)
        change *= np.float32(STEP / 2)
        self._whitened += change
        return described

    def _refilled(self, transfer: np.ndarray, variance: float) -> np.ndarray:
        spectrum = self._white()
        spectrum *= np.float32(variance**0.5) * self._amplitude
        spectrum += transfer * self._spectrum
        simulated = self._grid.inverse(spectrum, destroy=True)
        pointwise.complete(simulated, self._seen.data, self._seen.weight, self._seen.clipped)
        if self._seen.graded:
            self._pull_towards_data(simulated, variance)
        return self._grid.forward(simulated)

    def _pull_towards_data(self, simulated: np.ndarray, variance: float) -> None:
        """A pixel of weight w is y = T + noise of variance σ²·(1/w − 1), with T as the noise model says.

        Draw T given y by correcting a simulated one, and keep that noise's share of the misfit.
        """
        seen = self._seen
        part = (seen.weight > 0) & (seen.weight < 1) & ~(seen.clipped & (simulated >= seen.data))
        weight, gap = seen.weight[part], seen.data[part] - simulated[part]
        noise = np.float32(variance**0.5) * self._random.standard_normal(len(gap), np.float32)
        spread = np.sqrt(weight * (1 - weight))
        simulated[part] += weight * gap + spread * noise
        self._extra_misfit = float(np.sum((spread * gap - weight * noise) ** 2, dtype=float))
        self._extra_count = len(gap)
