"""Restore one tile of any kind: solve its problems, refine, find the error bars, and let the guard look."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from ebdeblur.driver.guard import guarded
from ebdeblur.problem.problem import Problem
from ebdeblur.recipes.base import Part
from ebdeblur.sample.uncertainty import posterior_variance, recorded_again
from ebdeblur.solve.base import Solution, Solver
from ebdeblur.solve.refine import refined
from ebdeblur.threads import shared_map

DRAWS = 12  # of the bootstrap; each pixel's neighbours then share in its estimate


@dataclass(frozen=True)
class TileJob:
    part: Part
    dtype: Any  # of the result
    seed: tuple[int, int, int]  # the run's, the number of the first channel, and the tile's


@dataclass
class Restored:
    """Its arrays are over the tile's core, as the file has them."""

    pixels: np.ndarray = field(default_factory=lambda: np.empty(0))
    deviation: np.ndarray | None = None
    untouched: tuple[np.ndarray, np.ndarray] | None = None
    extremes: tuple[Any, ...] = (np.nan, np.nan)  # of each channel, in working units
    rows: list[list[dict[str, float]]] = field(default_factory=list)  # each problem's trace
    converged: bool = True
    faults: list[tuple[int, str, np.ndarray]] = field(
        default_factory=list
    )  # the problem, the reason, the box
    mended: bool = True  # whether the guard undid those
    error_bars: list[dict[str, Any]] = field(default_factory=list)  # how they were found, for the report
    notes: list[str] = field(default_factory=list)


def restore_tile(job: TileJob, threads: int = 1, tick: Callable[[], None] = lambda: None) -> Restored:
    """`tick` is called at each step of a solver."""
    part, settings = job.part, job.part.settings
    done = Restored(notes=part.notes, mended=not part.as_asked, untouched=part.untouched())
    results, solutions = [], list[tuple[Solution, Solver]]()
    with shared_map(threads) as each:

        def solved(problem: Problem, solver: Solver) -> Solution:
            solution = solver.solve(problem, each, lambda _: tick())
            return refined(solution, part.models[0].strength, each) if settings.refine else solution

        for number, (problem, solver) in enumerate(part.problems(each)):
            solution = solved(problem, solver)
            done.rows.append(solution.rows)
            done.converged &= solution.converged
            solutions += [(solution, solver)] * settings.uncertainty
            if settings.guard:
                safe, trips = guarded(solution, part.models[0].strength, part.white)
                done.faults += [(number, trip.reason, trip.box * part.pixel_side) for trip in trips]
                solution = safe if done.mended else solution
            results.append(part.result(solution))
        channels = part.channels(results) if results else []
        if results and settings.guard and (other := part.instead(channels)):
            return restore_tile(replace(job, part=other), threads, tick)
        done.pixels = part.pixels(channels, job.dtype)
        if results:
            done.extremes = tuple([pick(channel) for channel in channels] for pick in (np.min, np.max))
        if solutions:
            done.deviation = part.deviation(_variances(job, solutions, solved, done), done.pixels)
        elif settings.uncertainty:
            done.deviation = np.full_like(done.pixels, np.nan)
    return done


def _variances(
    job: TileJob,
    solutions: list[tuple[Solution, Solver]],
    solved: Callable[..., Solution],
    done: Restored,
) -> Sequence[np.ndarray]:
    """Each channel's: the solver's own, the posterior's, or else the scatter when the result is recorded again."""
    part, (seed, first, tile) = job.part, job.seed
    streams = [np.random.default_rng([seed, first + number, tile, 1]) for number in range(len(solutions))]
    if own := [solution.variance for solution, _ in solutions if solution.variance is not None]:
        done.error_bars.append({"effective_sample_size": None, "method": "variational"})
        return own
    if part.sampled:
        if part.settings.nonnegative:
            done.notes.append(
                "the error bars do not know of --nonnegative, and so are too wide where it binds"
            )
        problems = [solution.problem for solution, _ in solutions]
        found = [
            posterior_variance(p.measurement, p.model, random)
            for p, random in zip(problems, streams, strict=True)
        ]
        done.error_bars += [{"effective_sample_size": size, "method": "posterior"} for _, size in found]
        return [variance for variance, _ in found]
    solutions = [
        (_unshrunk(solution, partial(solved, solver=solver)), solver) for solution, solver in solutions
    ]
    centre = np.array(part.channels([part.result(solution) for solution, _ in solutions]))
    squares = np.zeros_like(centre)
    for _ in range(DRAWS):
        again = [
            part.result(solved(recorded_again(solution.problem, solution.prediction(), random), solver))
            for (solution, solver), random in zip(solutions, streams, strict=True)
        ]
        squares += (np.array(part.channels(again)) - centre) ** 2
    done.error_bars.append({"effective_sample_size": DRAWS, "method": "bootstrap"})
    return list(np.maximum(ndimage.uniform_filter(squares / DRAWS, (*[1] * (squares.ndim - 2), 3, 3)), 0))


def _unshrunk(solution: Solution, solved: Callable[[Problem], Solution]) -> Solution:
    """The result is smoother than the truth, and so would lose less than the truth did when it is restored again.

    What it loses when it is recorded without noise is therefore given to it first.
    """
    problem = solution.problem
    clean = solved(recorded_again(problem, solution.prediction(), None))
    return replace(
        solution, field=np.maximum(2 * solution.field - clean.field, np.asarray(problem.floor, np.float32))
    )
