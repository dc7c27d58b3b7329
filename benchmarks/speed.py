"""Speed at 512×512, in process and warm, as ratios within one run: ``python -m benchmarks.speed``."""

import itertools
import math
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import pylops
import pyproximal
from scipy import fft
from skimage.restoration import unsupervised_wiener

import ebdeblur
from benchmarks.timing import error, race, sample, seconds, show
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.problem import Problem
from ebdeblur.run.request import check
from ebdeblur.sample.preconditioned import REFILL_EVERY, PreconditionedSampler
from ebdeblur.settings import Settings
from ebdeblur.solve.admm import ADMM, Admm

BLUR, SNR = "box:size=9", 30
TRUTH = sample("camera")
KERNEL = ebdeblur.blur_kernel(BLUR)
OPEN, PERIODIC = (ebdeblur.degrade(TRUTH, BLUR, snr=SNR, boundary=b).image for b in ("open", "periodic"))
periodic_run = partial(ebdeblur.restore, PERIODIC, BLUR, boundary="periodic")


def against_wiener() -> None:
    def wiener(image: np.ndarray = OPEN) -> np.ndarray:
        return unsupervised_wiener(image / 255, KERNEL, clip=False, rng=0)[0] * 255

    ours, single, auto, theirs = race(
        partial(ebdeblur.restore, OPEN, BLUR),
        partial(ebdeblur.restore, OPEN, BLUR, threads=1),
        partial(ebdeblur.restore, OPEN),
        wiener,
    )
    show("restore / unsupervised_wiener", ours / theirs, "<= 0.6", f"{ours:.2f} s, {theirs:.2f} s")
    # Its best case: on real edges it rings, and loses far more.
    lead = error(wiener(PERIODIC), TRUTH) - error(periodic_run().image, TRUTH)
    show("  lead over it on a periodic picture, dB", lead, ">= 1")
    show("restore --blur auto / unsupervised_wiener", auto / theirs, "<= 2.3", f"{auto:.2f} s")
    show("one thread / all threads", single / ours, ">= 1")


def against_the_fft() -> None:
    """SciPy's transforms are the yardstick, since ours would move it whenever they got faster."""
    model, steps = _fitted_model(), 40
    for name, image in (("periodic", PERIODIC), ("open", OPEN)):
        seen = Measurement.of(Patch(image.astype(np.float32), periodic=name == "periodic"), KERNEL.shape)
        sampler = PreconditionedSampler(seen, model, np.random.default_rng(0))
        pair, sampling, long, short = race(
            _repeated(
                lambda data=seen.data: fft.irfft2(fft.rfft2(data), data.shape, overwrite_x=True), steps
            ),
            _repeated(partial(sampler.advance, model), steps),
            partial(Admm(1 + steps, 0).solve, Problem.of(seen, model)),
            partial(Admm(1, 0).solve, Problem.of(seen, model)),
        )
        pairs = 1 if seen.whole else 1 + 1 / REFILL_EVERY
        show(f"sampler iteration / its FFTs by SciPy, {name}", sampling / (pairs * pair), "<= 2")
        show(
            f"solver iteration / its FFTs by SciPy, {name}",
            (long - short) / ((1 if seen.whole else 2) * pair),
            "<= 1.5",
        )
    tracemalloc.start()
    _repeated(partial(sampler.advance, model), steps)()
    show(
        "pictures in flight in a sampler step (FFT outputs)",
        tracemalloc.get_traced_memory()[1] / seen.data.nbytes,
        "<= 4.5",
    )
    tracemalloc.stop()


def against_pyproximal() -> None:
    model = _fitted_model()
    seen = Measurement.of(Patch(PERIODIC.astype(np.float32), periodic=True), KERNEL.shape)
    errors: list[float] = []
    Admm(400, 0).solve(Problem.of(seen, model), watch=lambda x: errors.append(error(x, TRUTH)))
    limit = errors[-1]
    our_solve = partial(Admm(_settled(errors, limit), 0).solve, Problem.of(seen, model))
    rivals = {}
    for name, solve in _rivals(
        seen.grid, seen.data, model.prior["theta"] * model.noise["sigma"] ** 2
    ).items():
        errors = []
        solve(300, lambda x, errors=errors: errors.append(error(x.reshape(TRUTH.shape), TRUTH)))
        if (needed := _settled(errors, limit)) <= len(errors):
            rivals[f"{name}, {needed} iterations"] = partial(solve, needed, None)
    best = min(rivals, key=lambda name: seconds(rivals[name]))
    ours, theirs = race(our_solve, rivals[best], rounds=9)
    show(
        "PyProximal's best / our MAP, both to 0.01 dB",
        theirs / ours,
        ">= 5",
        f"{best}; ours {ours:.3f} s",
    )


def _rivals(grid: Grid, data: np.ndarray, weight: float) -> dict[str, Callable]:
    """Each solves our very problem in float32, with FFT convolution, at several step sizes."""
    size, transfer, y = grid.size, grid.transfer(KERNEL), data.ravel()

    def operator(forward: Callable, adjoint: Callable, rows: int) -> pylops.LinearOperator:
        return pylops.FunctionOperator(
            lambda x: forward(x.reshape(grid.shape)).ravel(),
            lambda p: adjoint(p.reshape(-1, *grid.shape)).ravel(),
            rows * size,
            size,
            dtype="float32",
        )

    blur = operator(lambda x: grid.filter(x, transfer), lambda p: grid.filter(p, transfer.conj()), 1)
    gradient = operator(
        lambda x: np.stack([np.roll(x, -1, axis) - x for axis in (0, 1)]),
        lambda p: sum(np.roll(p[axis], 1, axis) - p[axis] for axis in (0, 1)),
        2,
    )
    tv, adjoint_data = pyproximal.L21(ndim=2, sigma=weight), transfer.conj() * grid.forward(data)

    class ExactData(pyproximal.ProxOperator):
        """The data term with its prox in Fourier, which is the library's best case."""

        def __call__(self, x: np.ndarray) -> float:
            return float(np.sum((blur @ x - y) ** 2)) / 2

        def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
            spectrum = grid.forward(x.reshape(grid.shape)) + np.float32(tau) * adjoint_data
            return grid.inverse(spectrum / (1 + np.float32(tau) * np.abs(transfer) ** 2)).ravel()

    def primal_dual(tau: float, count: int, callback: Callable | None) -> None:
        pyproximal.optimization.primaldual.PrimalDual(
            ExactData(), tv, gradient, y.copy(), tau, 1 / (8 * tau), niter=count, callback=callback
        )

    def admm(tau: float, count: int, callback: Callable | None) -> None:
        pyproximal.optimization.primal.ADMML2(
            tv, blur, y, gradient, y.copy(), tau, niter=min(count, 40), callback=callback, iter_lim=10
        )

    solvers = {
        f"PrimalDual τ={tau:.0f}": partial(primal_dual, tau) for tau in np.array([1.5, 4, 10]) / weight
    }
    return solvers | {"ADMML2": partial(admm, 20 / weight)}


def against_the_papers() -> None:
    (ours,) = race(periodic_run)
    periodic_run(sampler="myula", warm_up=1, iterations=1)
    theirs = seconds(partial(periodic_run, sampler="myula"))
    show("MYULA at the thesis's settings / restore", theirs / ours, ">= 30", f"{theirs:.1f} s, {ours:.2f} s")

    blur = "gaussian:angle=0,support=7"
    image = ebdeblur.degrade(TRUTH, f"{blur},width_x=2.5,width_y=3.333", snr=SNR, boundary="periodic").image
    run = partial(ebdeblur.restore, image, blur, boundary="periodic")
    recipe = partial(run, sampler="myula", warm_up=0, tolerance=0)
    ours, long, short = race(run, partial(recipe, iterations=220), partial(recipe, iterations=20), rounds=2)
    theirs = (long - short) / 200 * 60_000
    detail = f"{theirs / 60:.0f} min, extrapolated from 200 iterations; {ours:.2f} s"
    show("60,000 MYULA iterations / semi-blind restore", theirs / ours, ">= 1000", detail)


def against_tv() -> None:
    bars = {"--refine": 2.5, "--prior wavelet": 20, "--prior tgv": 30}
    runs = [partial(periodic_run, refine=True), *(partial(periodic_run, prior=p) for p in ("wavelet", "tgv"))]
    # To the solver's full tolerance, so that a shortcut of the default run does not move the yardstick.
    plain, *others = race(partial(periodic_run, solver_tolerance=ADMM.tolerance), *runs, rounds=3)
    for (name, bar), taken in zip(bars.items(), others, strict=True):
        show(f"{name} / a TV run", taken / plain, f"<= {bar}", f"{taken:.2f} s")


def _fitted_model() -> Model:
    return check(Settings(params=periodic_run().report)).models[0]


def _repeated(task: Callable[[], object], times: int) -> Callable[[], None]:
    def run() -> None:
        for _ in itertools.repeat(None, times):
            task()

    return run


def _settled(errors: list[float], limit: float) -> int:
    """The iteration from which the error stays within 0.01 dB of its limit."""
    outside = [count for count, value in enumerate(errors, 1) if not math.isclose(value, limit, abs_tol=0.01)]
    return max(outside, default=0) + 1


if __name__ == "__main__":
    for benchmark in (against_wiener, against_the_fft, against_pyproximal, against_the_papers, against_tv):
        benchmark()
