"""Compressed sensing of a melody: thesis section 5.3, figure 5.5.

The thesis's recording is not available, so the tune is synthesised, with overtones and a fading envelope that
the dictionary of steady notes cannot represent exactly.
"""

from typing import Any

import numpy as np
import scipy.sparse

import ebdeblur
from experiments.common import TRUTH, Run, mse_db

RATE, BEAT = 44_100, 11_025  # samples in a second, and in a note
PITCHES = 440 * 2 ** ((np.arange(100) - 48) / 12)  # semitones from the piano's lowest A
MELODY = "EDCDEEE-DDD-EGG-EDCDEEEEDDEDC"  # Mary had a little lamb
KEYS = {"C": 39, "D": 41, "E": 43, "G": 46}
MEASUREMENTS, SIGMA = 456, 0.015
SMOOTHING = 4e-5  # λ of the Moreau envelope of the ℓ1 norm


def melody(notes: np.ndarray) -> np.ndarray:
    """A row for each beat."""
    beats, fade = np.zeros((len(MELODY), BEAT)), np.linspace(1, 0.9, BEAT)
    for beat, name in zip(beats, MELODY, strict=True):
        if name in KEYS:
            beat += fade * (notes[:, KEYS[name] + np.array([0, 12, 24])] @ [0.7, 0.2, 0.05])
    return beats


def lasso(matrix: Any, data: np.ndarray, theta: float, lipschitz: float, x: np.ndarray) -> np.ndarray:
    """The MAP (equation 5.13) by FISTA."""
    ahead, transpose = x, matrix.T.tocsr()
    for count in range(1500):
        moved = ahead + transpose @ (data - matrix @ ahead) / (SIGMA**2 * lipschitz)
        moved -= np.clip(moved, -theta / lipschitz, theta / lipschitz)
        x, ahead = moved, moved + count / (count + 3) * (moved - x)
    return x


def recover(seed: int, grid_size: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    notes = np.sin(2 * np.pi * np.outer(np.arange(BEAT) / RATE, PITCHES))
    truth = melody(notes)
    beats, moments = np.divmod(np.sort(rng.choice(truth.size, MEASUREMENTS, replace=False)), BEAT)
    blocks = [notes[moments[beats == beat]] for beat in range(len(MELODY))]
    matrix = scipy.sparse.block_diag(blocks, format="csr")
    data = truth[beats, moments] + SIGMA * rng.standard_normal(MEASUREMENTS)
    lipschitz = max(np.linalg.norm(block, 2) for block in blocks) ** 2 / SIGMA**2
    heuristic = 0.1 * np.abs(matrix.T @ data).max() / SIGMA**2
    unknowns, transpose = matrix.shape[1], matrix.T.tocsr()

    result = ebdeblur.sapg(
        lambda x, theta: unknowns / theta - np.abs(x).sum(),
        heuristic,
        np.zeros(unknowns),
        gradient=lambda x, theta: (
            transpose @ (data - matrix @ x) / SIGMA**2 - np.clip(x / SMOOTHING, -theta, theta)
        ),
        langevin_step=1 / (lipschitz + 1 / SMOOTHING),
        step=lambda count: min(0.02, 20 * count**-0.8) / unknowns,  # capped, or the first steps overshoot
        log_scale=True,
        bounds=(1e-2, 1e6),
        iterations=20_000,
        tolerance=0.01,
        seed=seed,
    )

    thetas = np.sort([result.theta, heuristic, *np.geomspace(heuristic / 1000, 5 * heuristic, grid_size)])
    x, errors = np.zeros(unknowns), {}
    for theta in thetas[::-1]:  # each solve starts from the sparser one before it
        x = lasso(matrix, data, theta, lipschitz, x)
        errors[theta] = mse_db(x.reshape(len(MELODY), -1) @ notes.T, truth)
    curve = {"thetas": thetas, "errors": [errors[theta] for theta in thetas]}
    return {"sapg": result.theta, "heuristic": heuristic, "iterates": result.iterates, **curve}


def marks(found: dict[str, Any]) -> np.ndarray:
    """θ and the error, for SAPG, the heuristic and the oracle."""
    thetas = [found["sapg"], found["heuristic"], found["thetas"][found["errors"].argmin()]]
    return np.column_stack([thetas, np.interp(thetas, found["thetas"], found["errors"])])


def main(run: Run) -> None:
    draws = [run.cached(recover, seed, run.pick(10, 20)) for seed in range(run.pick(1, 5))]
    first, labels = draws[0], ["SAPG", "heuristic", "oracle"]
    with run.figure("figure-5.5", "compressed sensing of a synthesised melody", 1, 2) as (left, right):
        left.loglog(np.arange(1, len(first["iterates"]) + 1), first["iterates"], label="θₙ")
        left.axhline(marks(first)[2, 0], label="oracle", **TRUTH)
        left.set(xlabel="iteration", ylabel="θ")
        right.semilogx(first["thetas"], first["errors"], "k")
        for mark, label, style in zip(marks(first), labels, ["oC0", "sC1", "*C3"], strict=True):
            right.plot(*mark, style, markersize=9, label=label)
        right.set(xlabel="θ", ylabel="MSE of the signal (dB)")
        left.legend()
        right.legend()
    outcomes = np.array([marks(found) for found in draws])
    wins = np.sum(outcomes[:, 0, 1] < outcomes[:, 1, 1])
    run.table(
        "section-5.3",
        "audio compressed sensing",
        ["choice of θ", "thesis", "θ", "MSE (dB)"],
        zip(labels, ["near the oracle", "clearly worse", None], *outcomes.mean(axis=0).T, strict=True),
        f"Means over draws of the sampling times and the noise; SAPG beats the heuristic in "
        f"{wins} of {len(draws)}. The thesis prints no numbers, and uses a recording that is not available. SAPG's θ "
        "is still falling slowly when it stops, along the flat part of the error curve.",
    )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
