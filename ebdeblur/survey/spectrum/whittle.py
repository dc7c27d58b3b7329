"""Fit power = scene·(|H|² + ε·E) + noise to a periodogram, and weigh the evidence for the blur.

No real blur is exactly its model, which shows where H should vanish: E is the envelope of |H|², and the
misfit ε says how far the zeros are filled.

The logarithms of the scene's and the noise's spectra are sums of smooth terms with Gaussian priors, which a
Laplace approximation integrates out. No real scene follows such a curve exactly, so Whittle's likelihood is
widened: each cell's true power is the model's times an inverse-gamma factor. A ridge from a straight edge or
a peak from a regular texture then costs little, and cannot pass for a blur.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.problem.blurs import Blur
from ebdeblur.survey.spectrum.periodogram import Periodogram
from ebdeblur.survey.spectrum.terms import Terms

_KEY_SPREAD = 1.0  # prior standard deviation of a blur's log size, or of its angle in radians
_MISFIT, _MISFIT_SPREAD = 0.005, 1.5  # prior median of ε, and spread of its log
_FAINT_GAIN = 1e-4
_NO_MISFIT = 1e-8
_WORST_MISFIT = 0.7  # beyond it a family with zeros could mimic any smooth blur
_LONGEST_KEY_STEP = 0.3
_LONGEST_LOG_STEP = 4.0
_DIFFERENCE_STEP = 1e-4
_SETTLED = 0.05  # a fall in cost, in nats, that is not worth another step


@dataclass(frozen=True)
class Fit:
    """A model of the periodogram. The spectra have a value for each cell."""

    blur: Blur
    coefficients: np.ndarray  # of the scene's terms, then the noise's, then log ε
    gains: np.ndarray  # |H|² and, if it has zeros, E
    signal: np.ndarray  # scene·|H|²
    leak: np.ndarray  # scene·ε·E
    noise: np.ndarray
    cost: float  # minus the log posterior
    exact: bool
    evidence: float = -math.inf  # the log marginal likelihood, up to a constant of the periodogram
    key_errors: tuple[float, ...] = ()  # posterior standard deviation of each free key's log, or radians

    @property
    def power(self) -> np.ndarray:
        return self.signal + self.leak + self.noise

    @property
    def misfit(self) -> float:
        return _misfit(self.coefficients)


class Whittle:
    """Fits to one periodogram. Their evidences can be compared if they share `scatter`.

    That is how far each cell's true log power may lie from the model's. An `exact` blur has no misfit.
    """

    def __init__(
        self, cells: Periodogram, scene: Terms, noise: Terms, scatter: np.ndarray, exact: bool
    ) -> None:
        self._exact = exact
        self.cells, self.scene, self.noise = cells, scene, noise
        self._split = len(scene.mean)
        self._mean = np.concatenate([scene.mean, noise.mean, [math.log(_NO_MISFIT if exact else _MISFIT)]])
        self._precision = np.concatenate([scene.spread, noise.spread, [_MISFIT_SPREAD]]) ** -2.0
        self._power, self._count = cells.power.astype(np.float32), cells.count.astype(np.float32)
        self._shape = scatter.astype(np.float32) ** -2
        self._root_weight = np.sqrt(self._count * self._shape / (self._count + self._shape + 1))
        self._liked: tuple[Fit, np.ndarray] | None = None

    def start(self, blur: Blur, like: Fit | None = None) -> Fit:
        """A first guess with this blur: a scene that mimics the signal of an earlier fit, or the data."""
        gains, coefficients = self._gains(blur), self._mean.copy()
        if like is None:
            noise = np.exp(self.noise.mean @ self.noise.basis)
            signal = np.maximum(self._power - noise, 0.1 * noise)
        else:
            signal, noise = like.signal + like.leak, like.noise
            coefficients[self._split : -1] = self._noise_like(like)
        if blur.rippled and not self._exact:
            # Begin with zeros as shallow as a real lens's; deep ones make a rugged likelihood.
            coefficients[-1] = math.log(0.05)
        gain = gains[0] + _misfit(coefficients) * gains[1:].sum(axis=0)
        # Where H all but vanishes, the data say nothing of the scene.
        trust = signal / (signal + noise) * np.minimum(gain / (gains[-1] + _FAINT_GAIN), 1)
        coefficients[: self._split] = self.scene.regress(np.log(signal / gain), self._root_weight * trust)
        return self._evaluate(blur, coefficients, gains)

    def improve(self, fit: Fit, steps: int = 30, move_blur: bool = True) -> Fit:
        """Fisher scoring, with the step halved until the cost falls."""
        for _ in range(steps):
            slopes = self._key_slopes(fit) if move_blur else []
            gradient, information = self._derivatives(fit, slopes)
            step = self._bounded_step(fit.blur, gradient, information)
            better = self._descend(fit, step)
            fall, fit = fit.cost - better.cost, better
            if fall < _SETTLED:
                break
        prior = np.log(self._precision).sum() - 2 * len(slopes) * math.log(_KEY_SPREAD)
        occam = (np.linalg.slogdet(information)[1] - prior) / 2
        errors = np.sqrt(np.diag(np.linalg.inv(information))[len(self._mean) :]) if slopes else ()
        return replace(fit, evidence=float(-fit.cost - occam), key_errors=tuple(errors))

    def _noise_like(self, fit: Fit) -> np.ndarray:
        """Every start of a scan asks for the same."""
        if self._liked is None or self._liked[0] is not fit:
            self._liked = fit, self.noise.regress(np.log(fit.noise), self._root_weight)
        return self._liked[1]

    def _size(self, blur: Blur) -> int:
        """Wings wider than the frame cost time and change nothing that it shows."""
        return min(blur.size(), max(*self.cells.shape, 64) | 1)

    def _gains(self, blur: Blur, size: int | None = None) -> np.ndarray:
        return self.cells.gains(blur.kernel(size or self._size(blur)), blur.rippled)

    def _evaluate(self, blur: Blur, coefficients: np.ndarray, gains: np.ndarray) -> Fit:
        single = coefficients.astype(np.float32)
        scene = np.exp(np.clip(single[: self._split] @ self.scene.basis, -40, 40))
        signal = scene * gains[0].astype(np.float32)
        leak = scene * _misfit(coefficients) * gains[1:].sum(axis=0, dtype=np.float32)
        noise = np.exp(np.clip(single[self._split : -1] @ self.noise.basis, -40, 40))
        ratio = self._power / (signal + leak + noise)
        count, shape = self._count, self._shape
        deviance = (count + shape) * np.log((count * ratio + shape) / (count + shape)) - count * np.log(ratio)
        cost = deviance.sum(dtype=float) + self._precision @ (coefficients - self._mean) ** 2 / 2
        return Fit(blur, coefficients, gains, signal, leak, noise, float(cost), self._exact)

    def _key_slopes(self, fit: Fit) -> list[np.ndarray]:
        """∂power for each free key."""
        size, slopes = self._size(fit.blur), []
        for step in _DIFFERENCE_STEP * np.eye(len(fit.blur.free)):
            change = (self._gains(_moved(fit.blur, step), size) / fit.gains - 1) / _DIFFERENCE_STEP
            slopes.append(change[0] * fit.signal + change[-1] * fit.leak)
        return slopes

    def _derivatives(self, fit: Fit, slopes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        power, terms = fit.power, len(self._mean)
        weight = self._root_weight / power
        jacobian = np.empty((terms + len(slopes), len(power)), np.float32)
        np.multiply(self.scene.basis, (fit.signal + fit.leak) * weight, out=jacobian[: self._split])
        np.multiply(self.noise.basis, fit.noise * weight, out=jacobian[self._split : terms - 1])
        jacobian[terms - 1 :] = np.array([fit.leak * (1 - fit.misfit / _WORST_MISFIT), *slopes]) * weight
        ratio = self._power / power
        score = self._count * self._shape * (1 - ratio) / (self._shape + self._count * ratio)
        gradient = (jacobian @ (score / self._root_weight)).astype(float)
        gradient[:terms] += self._precision * (fit.coefficients - self._mean)
        information = (jacobian @ jacobian.T).astype(float)
        prior = np.concatenate([self._precision, np.full(len(slopes), _KEY_SPREAD**-2)])
        # The small relative ridge outweighs the rounding of the float32 product.
        return gradient, information + np.diag(prior + 2e-6 * np.diag(information))

    def _bounded_step(self, blur: Blur, gradient: np.ndarray, information: np.ndarray) -> np.ndarray:
        """Newton's step, with the keys that press on a bound held still."""
        step, terms = -np.linalg.solve(information, gradient), len(self._mean)
        moving = np.ones(len(step), bool)
        for index, key in zip(range(terms, len(step)), blur.free, strict=False):
            low, high = blur.bounds[key.name]
            moving[index] = blur[key.name] < high if step[index] > 0 else blur[key.name] > low
        if not moving.all():
            step[:] = 0
            step[moving] = -np.linalg.solve(information[np.ix_(moving, moving)], gradient[moving])
        longest = np.abs(step[terms:]).max(initial=0) / _LONGEST_KEY_STEP
        return step / max(1, longest, np.abs(step).max() / _LONGEST_LOG_STEP)

    def _descend(self, fit: Fit, step: np.ndarray) -> Fit:
        terms = len(self._mean)
        for length in (1, 0.4, 0.1, 0.02):
            blur, gains = fit.blur, fit.gains
            if len(step) > terms:
                blur = _moved(blur, length * step[terms:])
                blur = blur.guess(**blur.values)
                gains = self._gains(blur)
            trial = self._evaluate(blur, fit.coefficients + length * step[:terms], gains)
            if trial.cost < fit.cost:
                return trial
        return fit


def _misfit(coefficients: np.ndarray) -> float:
    return 1 / (1 / _WORST_MISFIT + math.exp(-coefficients[-1]))


def _moved(blur: Blur, step: np.ndarray) -> Blur:
    """Sizes move on a log scale, and angles in radians."""
    return blur.at(
        **{
            key.name: blur[key.name] * math.exp(move) if key.positive else blur[key.name] + math.degrees(move)
            for key, move in zip(blur.free, step, strict=True)
        }
    )
