"""What the imaging experiments share: a degraded picture, its restoration as a cached case, and usual panels."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

import ebdeblur
from experiments.common import TRUTH, Run, legend_beside, middle, mse_db, plain_log_ticks, show

Case = dict[str, Any]

BOX = "box:size=9"  # the blur of thesis section 4.1
METHODS = {
    "sapg": "empirical Bayes",
    "discrepancy": "discrepancy",
    "hierarchical": "hierarchical",
    "sugar": "SUGAR",
}
_CLOSE_UP = 128
_PARTS = ("blur", "noise", "prior")


@dataclass(frozen=True)
class Setup:
    """How a picture is degraded. Both papers blur periodically."""

    blur: str
    snr: float
    seed: int

    def observe(self, truth: np.ndarray) -> tuple[np.ndarray, float]:
        """The observation and its true σ."""
        degraded = ebdeblur.degrade(truth, self.blur, snr=self.snr, seed=self.seed, boundary="periodic")
        return degraded.image, degraded.report["noise"]["sigma"]

    def keywords(self, sigma: float) -> dict[str, Any]:
        """Those of `restore`, with the blur and the noise known."""
        return {"blur": self.blur, "noise": f"gaussian:sigma={sigma}", "boundary": "periodic", "threads": 1}


def restoration(truth: np.ndarray, setup: Setup, options: dict[str, Any], picture: bool = False) -> Case:
    """One run of `restore`, in which the blur and σ are known unless `options` has their specs.

    An estimate is under its name in the report ("prior.theta"); SAPG's iterates of it and their running mean
    are under that name with ".iterates" and ".mean".
    """
    observed, sigma = setup.observe(truth)
    started = time.process_time()
    result = ebdeblur.restore(observed, **setup.keywords(sigma) | options)
    predicted = ebdeblur.degrade(result.image, psf=result.kernel, boundary="periodic").image
    case = {
        "seconds": time.process_time() - started,
        "converged": result.report["converged"],
        "mse": mse_db(result.image, truth),
        "residual": np.sum((observed - predicted) ** 2),
        "norm": np.linalg.norm(result.image),
        "true_sigma": sigma,
        "kernel": result.kernel,
    }
    for part in _PARTS:
        case |= {f"{part}.{key}": v for key, v in result.report[part].items() if isinstance(v, float)}
    moving = result.trace["stage"] == "sapg"
    for column in result.trace:
        if column.split(".")[0] in _PARTS:
            case[column if column.endswith(".mean") else f"{column}.iterates"] = result.trace[column][moving]
    return case | ({"image": result.image.clip(0, 255).round().astype(np.uint8)} if picture else {})


def sweep(truth: np.ndarray, setup: Setup, priors: Sequence[str]) -> Case:
    """The MAP's error, squared residual and norm under each of these fully given priors."""
    cases = [restoration(truth, setup, {"prior": prior}) for prior in priors]
    return {name: np.array([case[name] for case in cases]) for name in ("mse", "residual", "norm")}


def evidence_choice(truth: np.ndarray, setup: Setup, candidates: list[str]) -> Case:
    ranking = ebdeblur.select(setup.observe(truth)[0], candidates, boundary="periodic", threads=1)["ranking"]
    return {"index": candidates.index(ranking[0]["candidate"])}


def comparison(truth: np.ndarray, setup: Setup, prior: str, pictures: bool) -> Case:
    """Each way of choosing θ, under names such as "sapg.theta", and the error against θ under "curve"."""
    observed, sigma = setup.observe(truth)
    result = ebdeblur.compare(observed, truth, prior=prior, **setup.keywords(sigma))
    case = {f"curve.{name}": values for name, values in result.report["curve"].items()}
    for row in result.report["methods"]:
        case |= {f"{row['method']}.{name}": row[name] for name in ("theta", "mse_db", "seconds", "converged")}
    return case | {name: image.astype(np.float32) for name, image in result.images.items() if pictures}


def smooth_curve(thetas: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The error between the θ that were tried, by a spline in log θ."""
    fine = np.geomspace(thetas[0], thetas[-1], 200)
    return fine, CubicSpline(np.log(thetas), errors)(np.log(fine))


def mean_of(cases: Iterable[Case], name: str) -> float:
    return float(np.mean([case[name] for case in cases]))


def unsettled_note(cases: Iterable[Case]) -> str:
    settled = [case["converged"] for case in cases]
    return "" if all(settled) else f" {settled.count(False)} of {len(settled)} runs did not converge."


def confusion(pairs: Iterable[tuple[int, int]], size: int = 3) -> str:
    """The count of (row, column) pairs on the diagonal, and the rows of their matrix."""
    matrix = np.zeros((size, size), int)
    for pair in pairs:
        matrix[pair] += 1
    return matrix_text(matrix)


def matrix_text(matrix: Any) -> str:
    rows = " / ".join(" ".join(map(str, row)) for row in matrix)
    return f"**{np.trace(matrix)} of {np.sum(matrix)}** ({rows})"


def draw_iterates(
    axes: Any, case: Case, key: str, label: str, power: int = 1, mark: tuple[str, float] | None = None
) -> None:
    """SAPG's iterates of a power of one estimate, and a named reference value."""
    if f"{key}.iterates" in case:
        axes.plot(case[f"{key}.iterates"] ** power, label="iterate")
    axes.axhline(case[key] ** power, color="black", linestyle=":", label="estimate")
    if mark:
        axes.axhline(mark[1], label=mark[0], **TRUTH)
    # Too close a view would make an error of 1 % fill the panel, and leave the legend no room.
    axes.update_datalim([(0, case[key] ** power * factor) for factor in (0.8, 1.1)])
    axes.autoscale_view()
    axes.set(xlabel="iteration", ylabel=label)
    axes.legend(fontsize="small")


def draw_close_ups(run: Run, name: str, title: str, shown: dict[str, Case]) -> None:
    """A row for each `comparison`, with the middle of each method's picture."""
    labels = {"truth": "truth", "input": "observed"} | _methods_of(next(iter(shown.values())))
    with run.figure(name, title, len(shown), len(labels), (2.6, 2.7)) as grid:
        for row, (picture, case) in zip(grid, shown.items(), strict=True):
            for axes, (key, label) in zip(row, labels.items(), strict=True):
                show(axes, middle(case[key], _CLOSE_UP), label)
            row[0].set_ylabel(picture)


def draw_error_curves(panels: Sequence[Any], titled: dict[str, Case]) -> None:
    """A panel for each `comparison`: the error against θ, with each method's choice."""
    for axes, (title, case) in zip(panels, titled.items(), strict=True):
        axes.semilogx(case["curve.theta"], case["curve.mse_db"], color="dimgrey")
        axes.axvline(case["oracle.theta"], label="oracle", **TRUTH)
        for marker, (method, label) in zip("oD^s", _methods_of(case).items(), strict=False):
            axes.plot(
                case[f"{method}.theta"],
                case[f"{method}.mse_db"],
                marker,
                mfc="none",
                mew=1.5,
                ms=8,
                label=label,
            )
        axes.set(title=title, xlabel="θ", ylabel="MSE (dB)")
        plain_log_ticks(axes.xaxis)
    legend_beside(panels[0])


def _methods_of(case: Case) -> dict[str, str]:
    return {method: label for method, label in METHODS.items() if f"{method}.theta" in case}


def draw_changes(axes: Any, means: np.ndarray, label: str) -> None:
    """The quantity that the thesis's stopping rule watches."""
    changes = np.abs(np.diff(means)) / means[:-1]
    changes[changes < 1e-12] = np.nan  # mere rounding, of a parameter that rests on its bound
    axes.semilogy(np.arange(1, len(means)), changes, linewidth=0.9, label=label)
    axes.set(xlabel="iteration", ylabel="relative change of the running mean")
