"""SAPG over MYULA with the papers' own settings, which are stated for intensities in 0..255.

With a known blur they are those of thesis sections 4.1.1 and 4.1.2 (algorithms 1 and 6). With a blur to
estimate they are those of the semi-blind paper's sections 3.6 and 4.1.1 (algorithm 3.1). For each of α, σ² and θ,
or in the thesis for their logarithms:

    θₙ₊₁ = Π_Θ[θₙ + δₙ₊₁·Δₙ],   δₙ = c·n^−0.8/d,   λ = min(5/L, 2),   γ = 0.98/(L + 1/λ),   L = 0.99²/σ²
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.estimate.gaussian_approximation import with_started_prior
from ebdeblur.estimate.sapg.ascent import Ascent, Schedule, StepRule, ascend
from ebdeblur.estimate.sapg.score import ImageChain, exact_move, needs_prior_chain
from ebdeblur.estimate.task import Task
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model
from ebdeblur.sample.myula import MyulaSampler

_THETA_START, _THETA_BOUNDS = 0.01, (1e-3, 1.0)
_SNR_BOUNDS = (45, 15)  # dB; they bound an unknown σ
_LARGEST_SMOOTHING = 2.0  # λmax
_DECAY = 0.8


@dataclass(frozen=True)
class _Settings:
    """Step sizes are c·n^−0.8/d."""

    schedule: Schedule
    stages: int  # with σ unknown, each stage starts afresh from the last one's σ, which sets λ and γ
    theta_step: float
    noise_step: float
    blur_step: float
    logarithmic: bool  # whether θ and σ² move on a log scale


_THESIS = _Settings(Schedule(300, 25, 1500, 1e-3, drift=False), 3, 10.0, 10.0, 0.0, logarithmic=True)
_SEMI_BLIND = _Settings(
    Schedule(30_000, 24_000, 30_000, 1e-5, drift=False), 1, 1e-3, 1e3, 10.0, logarithmic=False
)
# The papers' stopping rule ends a slow slide early, which their settings allow for and no others would.
_PATIENT = replace(_THESIS, schedule=Schedule(500, 300, 20_000, 0.005))


def ascend_as_published(task: Task, measurements: list[Measurement]) -> tuple[Ascent, ImageChain]:
    settings, model = task.settings, _started(task.model, measurements)
    published = _SEMI_BLIND if model.blur.free else _THESIS if model.prior.PUBLISHED else _PATIENT
    steps = {name: getattr(settings, name) for name in ("theta_step", "noise_step", "blur_step")}
    published = replace(published, **{name: step for name, step in steps.items() if step is not None})
    level = measurements[0].level
    quietest = model.noise.at(**{name: low for name, (low, _) in model.noise.bounds.items()})
    for _ in range(published.stages if model.noise.free else 1):
        lipschitz = 0.99**2 / quietest.variance(level) * (1 if model.noise.GAUSSIAN else 4)
        smoothing = (settings.myula_lambda or 0) * task.scale**2 or min(5 / lipschitz, _LARGEST_SMOOTHING)
        step = (settings.myula_gamma or 0) * task.scale**2 or 0.98 / (lipschitz + 1 / smoothing)
        samplers = [MyulaSampler(seen, model, task.random, smoothing, step) for seen in measurements]
        prior_sampler = None
        if needs_prior_chain(model, measurements[0]):
            first = measurements[0]
            prior_sampler = MyulaSampler(
                first, model, task.random, smoothing, 0.98 * smoothing, prior_only=True
            )
        chain = ImageChain(model, measurements, [*samplers], prior_sampler, settings.thinning or 1)
        rule = _gradient_rule(chain, published, settings.update == "exact")
        with np.errstate(over="ignore", invalid="ignore"):  # `ascend` reports a divergence
            ascent = ascend(
                chain,
                chain.start,
                chain.space,
                rule,
                published.schedule.adjusted(settings),
                chain.recorder(task),
            )
        quietest = model.at(chain.named(ascent.theta)).noise
        model = replace(model, noise=quietest)
    return ascent, chain


def _started(model: Model, measurements: list[Measurement]) -> Model:
    if not model.prior.PUBLISHED:
        model = with_started_prior(model, measurements)
    prior, noise = model.prior, model.noise
    for key in prior.free if prior.PUBLISHED else ():
        if prior.bounds[key.name] == (key.low, key.high):
            low, high = sorted(bound**-key.unit for bound in _THETA_BOUNDS)
            prior = prior.narrow(**{key.name: (low, high)})
        prior = prior.guess(**{key.name: prior.typical()[key.name] * _THETA_START**-key.unit})
    for key in noise.free:
        if noise.bounds[key.name] == (key.low, key.high):
            spread = float(np.mean([np.std(seen.crop(seen.data)) for seen in measurements]))
            low, high = (noise.spread_for(spread * 10 ** (-snr / 20)) for snr in _SNR_BOUNDS)
            noise = noise.narrow(**{key.name: (low, high)})
        low, high = noise.bounds[key.name]
        if math.isfinite(high):
            noise = noise.guess(**{key.name: math.hypot(low, high) / math.sqrt(2)})
    return replace(model, prior=prior, noise=noise)


def _gradient_rule(chain: ImageChain, published: _Settings, exact: bool) -> StepRule:
    """The papers step in θ (or log θ), in σ² and in α = 1/width: each is a power of one of our keys."""
    blur, noise, prior = chain.model.blur.free, chain.model.noise.free, chain.model.prior.free
    sizes = np.repeat(
        [published.blur_step, published.noise_step, published.theta_step], [len(blur), len(noise), len(prior)]
    )
    powers = np.array([-1.0] * len(blur) + [2.0] * len(noise) + [1.0] * len(prior))
    logarithmic = np.array([False] * len(blur) + [published.logarithmic] * (len(noise) + len(prior)))
    positive = chain.space.log_scale

    def rule(count: int, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        ascent = sizes * count**-_DECAY / chain.size * score
        coordinate = np.where(positive, values, 1.0) ** powers
        ratio = np.maximum(1 + ascent / (powers * coordinate**2), 1e-12)  # the bounds catch a step past zero
        move = np.where(logarithmic, ascent / powers**2, np.log(ratio) / powers)
        move = np.where(positive, move, ascent * np.degrees(1.0))
        if exact:
            maximiser = exact_move(score, chain.expected, chain.model)
            move = np.where(np.isnan(maximiser), move, maximiser)
        return move

    return rule
