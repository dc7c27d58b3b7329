"""On a first run, a second core compiles the solver's kernels while the first compiles the sampler's.

They meet in Numba's cache. If this process fails or is late, the run compiles them itself.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ebdeblur.driver.guard import guarded
from ebdeblur.numerics.jit import on_compilation
from ebdeblur.problem.blurs import parse_blur
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.noises import parse_noise
from ebdeblur.problem.priors import parse_prior
from ebdeblur.problem.problem import Problem
from ebdeblur.settings import usable_cores
from ebdeblur.solve.admm import ADMM
from ebdeblur.solve.base import Solution


@contextmanager
def head_start(threads: int | None) -> Iterator[None]:
    with ExitStack() as stack:

        def start() -> None:
            if (threads or usable_cores()) > 1:
                with suppress(OSError):
                    stack.callback(stack.enter_context(_child()).kill)

        with on_compilation(start):
            yield


def _child() -> subprocess.Popen[bytes]:
    # Python imports from the folder that it starts in, which must not be the user's.
    folder, nowhere = Path(__file__).parents[2], subprocess.DEVNULL
    line = [sys.executable, "-m", __name__]
    return subprocess.Popen(line, cwd=folder, stdin=nowhere, stdout=nowhere, stderr=nowhere)


def _solve_once() -> None:
    """The last kernels first."""
    model = Model(parse_blur("disk:radius=2"), parse_noise("gaussian:sigma=1"), parse_prior("tv:theta=1"))
    seen = Measurement.of(Patch(np.eye(40, dtype=np.float32), periodic=True), model.blur.kernel().shape)
    guarded(Solution(Problem.of(seen, model), seen.data, [], True))
    clipped = replace(seen, clipped=seen.data > 0)  # the data are split off, with no rim to fill
    replace(ADMM, iterations=1).solve(Problem.of(clipped, model))


if __name__ == "__main__":
    _solve_once()
