"""The semi-blind paper's tables 11 and 12 and figure 15: choose the blur's family, by residual and by evidence."""

from collections.abc import Callable

import numpy as np

from experiments.common import TRUTH, Run, psnr, show
from experiments.imaging_common import confusion, evidence_choice, matrix_text
from experiments.semi_blind_common import FAMILIES, Problem, Problems, problems, shown_problem

Choice = Callable[[Problem], int]

_AGAINST_TRUE = {20: [[7, 1, 0], [0, 4, 4], [4, 1, 3]], 30: [[7, 0, 1], [0, 8, 0], [6, 0, 2]]}
_AGAINST_BEST = {20: [[9, 1, 0], [2, 3, 4], [0, 2, 3]], 30: [[11, 0, 0], [0, 7, 0], [3, 1, 2]]}


def _least(measure: str) -> Choice:
    return lambda problem: int(np.argmin([problem.fit(family)[measure] for family in FAMILIES]))


def _by_evidence(problem: Problem) -> int:
    candidates = [family.spec for family in FAMILIES]
    return problem.run.cached(evidence_choice, problem.truth, problem.setup, candidates)["index"]


def main(run: Run) -> None:
    found = problems(run)
    _table(run, found, 11, "true family", lambda problem: FAMILIES.index(problem.family), _AGAINST_TRUE)
    _table(run, found, 12, "family with the least MSE", _least("mse"), _AGAINST_BEST)
    problem = shown_problem(run, found, FAMILIES[-1])
    title = "a Moffat blur restored in each family; the least residual is framed in red"
    with run.figure("sb-figure-15", title, 1, 4, (4, 4.4)) as panels:
        show(panels[0], problem.observed, f"observed at {problem.setup.snr} dB")
        for axes, family in zip(panels[1:], FAMILIES, strict=True):
            case = problem.fit(family)
            scores = f"PSNR {psnr(case['mse']):.2f} dB, residual {case['residual']:.0f}"
            show(axes, case["image"], f"{family.name}\n{scores}")
        panels[1 + _least("residual")(problem)].spines[:].set(color=TRUTH["color"], linewidth=4)


def _table(
    run: Run, found: Problems, number: int, what: str, right: Choice, published: dict[int, list[list[int]]]
) -> None:
    rows = []
    for snr, theirs in published.items():
        some = [problem for family in FAMILIES for problem in found[family, snr].values()]
        ours = (
            confusion((right(problem), choose(problem)) for problem in some)
            for choose in (_by_evidence, _least("residual"))
        )
        rows.append([snr, *ours, matrix_text(theirs)])
    run.table(
        f"sb-table-{number}",
        f"how often the {what} is chosen",
        ["SNR (dB)", "ours, by evidence", "ours, by residual", "paper, by residual"],
        rows,
        f"In brackets are the confusion matrix's rows, one for each {what}: Gaussian, Laplace, Moffat.",
    )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
