"""Fit power = scene·|H|² + noise to a periodogram, and weigh the evidence for the blur.

The logarithms of the scene's and the noise's spectra are sums of smooth terms with Gaussian priors, which a
Laplace approximation integrates out. No real scene follows such a curve exactly, so Whittle's likelihood is
widened: each cell's true power is the model's times an inverse-gamma factor. A ridge from a straight edge or
a peak from a regular texture then costs little, and cannot pass for a blur.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.estimate.periodogram import Periodogram
from ebdeblur.estimate.spectral_terms import Terms
from ebdeblur.model.blurs import Blur

_SCENE_SCATTER = 0.25  # of a cell's log power about a smooth curve, where the scene dominates
_NOISE_SCATTER = 0.04  # and where the noise does
_KEY_SPREAD = 1.0  # prior standard deviation of a blur's log size, or of its angle in radians
_LONGEST_KEY_STEP = 0.3
_LONGEST_LOG_STEP = 4.0
_DIFFERENCE_STEP = 1e-4
_SETTLED = 0.05  # a fall in cost, in nats, that is not worth another step


@dataclass(frozen=True)
class Fit:
    """A model of the periodogram. The spectra have a value for each cell."""

    blur: Blur
    coefficients: np.ndarray  # of the scene's terms, then the noise's
    gain: np.ndarray  # |H|²
    signal: np.ndarray  # scene·|H|²
    noise: np.ndarray
    cost: float  # minus the log posterior
    evidence: float = -math.inf  # the log marginal likelihood, up to a constant of the periodogram
    key_errors: tuple[float, ...] = ()  # posterior standard deviation of each free key's log, or radians

    @property
    def power(self) -> np.ndarray:
        return self.signal + self.noise


class Whittle:
    """Fits to one periodogram. Their evidences can be compared if they share `signal_share`."""

    def __init__(
        self, cells: Periodogram, scene: Terms, noise: Terms, signal_share: np.ndarray | float = 1.0
    ) -> None:
        self.cells, self.scene, self.noise = cells, scene, noise
        self._split = len(scene.mean)
        self._mean = np.concatenate([scene.mean, noise.mean])
        self._precision = np.concatenate([scene.spread, noise.spread]) ** -2.0
        self._power, self._count = cells.power.astype(np.float32), cells.count.astype(np.float32)
        self._shape = np.float32(1) / np.float32((_SCENE_SCATTER * signal_share) ** 2 + _NOISE_SCATTER**2)
        self._root_weight = np.sqrt(self._count * self._shape / (self._count + self._shape + 1))

    def start(self, blur: Blur, like: Fit | None = None) -> Fit:
        """A first guess with this blur: a scene that mimics the signal of an earlier fit, or the data."""
        gain = self.cells.gain(blur.kernel()).astype(np.float32)
        coefficients = self._mean.copy()
        if like is None:
            noise = np.exp(self.noise.mean @ self.noise.basis)
            signal = np.maximum(self._power - noise, 0.1 * noise)
        else:
            signal, noise = like.signal, like.noise
            coefficients[self._split :] = self.noise.regress(np.log(noise), self._root_weight)
        # Near a zero of H the data say nothing of the scene.
        trust = signal / (signal + noise) * gain / (gain + 1e-3)
        coefficients[: self._split] = self.scene.regress(np.log(signal / gain), self._root_weight * trust)
        return self._evaluate(blur, coefficients, gain)

    def improve(self, fit: Fit, steps: int = 30, move_blur: bool = True) -> Fit:
        """Fisher scoring, with the step halved until the cost falls."""
        for _ in range(steps):
            slopes = self._gain_slopes(fit) if move_blur else []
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

    def _evaluate(self, blur: Blur, coefficients: np.ndarray, gain: np.ndarray) -> Fit:
        single = coefficients.astype(np.float32)
        signal = np.exp(np.clip(single[: self._split] @ self.scene.basis, -40, 40)) * gain
        noise = np.exp(np.clip(single[self._split :] @ self.noise.basis, -40, 40))
        ratio = self._power / (signal + noise)
        count, shape = self._count, self._shape
        deviance = (count + shape) * np.log1p(count * (ratio - 1) / (count + shape)) - count * np.log(ratio)
        cost = deviance.sum(dtype=float) + self._precision @ (coefficients - self._mean) ** 2 / 2
        return Fit(blur, coefficients, gain, signal, noise, float(cost))

    def _gain_slopes(self, fit: Fit) -> list[np.ndarray]:
        """∂log|H|² for each free key."""
        size = fit.blur.size()
        nudged = (_moved(fit.blur, step) for step in _DIFFERENCE_STEP * np.eye(len(fit.blur.free)))
        return [(self.cells.gain(blur.kernel(size)) / fit.gain - 1) / _DIFFERENCE_STEP for blur in nudged]

    def _derivatives(self, fit: Fit, slopes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        power, terms = fit.power, len(self._mean)
        share = fit.signal / power * self._root_weight
        jacobian = np.empty((terms + len(slopes), len(power)), np.float32)
        np.multiply(self.scene.basis, share, out=jacobian[: self._split])
        np.multiply(self.noise.basis, self._root_weight - share, out=jacobian[self._split : terms])
        for row, slope in enumerate(slopes, terms):
            jacobian[row] = slope * share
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
            blur, gain = fit.blur, fit.gain
            if len(step) > terms:
                blur = _moved(blur, length * step[terms:])
                blur = blur.guess(**blur.values)
                gain = self.cells.gain(blur.kernel()).astype(np.float32)
            trial = self._evaluate(blur, fit.coefficients + length * step[:terms], gain)
            if trial.cost < fit.cost:
                return trial
        return fit


def _moved(blur: Blur, step: np.ndarray) -> Blur:
    """Sizes move on a log scale, and angles in radians."""
    return blur.at(
        **{
            key.name: blur[key.name] * math.exp(move) if key.positive else blur[key.name] + math.degrees(move)
            for key, move in zip(blur.free, step, strict=True)
        }
    )
