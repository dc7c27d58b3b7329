"""Finding chirps in noise by variational Bayes: Fraysse and Rodet, section 5.2 and appendix 7.2.

The paper gives neither the chirps' length nor their first frequency. This length gives its 300,000 unknowns.
"""

from typing import Any

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

import ebdeblur
from experiments.common import TRUTH, Run, snr_db

SAMPLING, FULL_LENGTH = 44_100, 2**16
FIRST_FREQUENCY = 5000
RATES = tuple(range(6000, 20_001, 2000))  # Hz/s
SIGNIFICANT = 0.2  # the paper's threshold on a coefficient
TONES = ((1.0, 5169.7), (0.8, 4834.0))  # amplitude and frequency
EIGHT_CHIRPS = (  # table 5.3: amplitude, rate and start
    *((1.4, 8000, 0.2), (1.4, 10_000, 0.25), (1.0, 16_000, 0.22), (1.0, 20_000, 0.5)),
    *((1.2, 10_000, 0.4), (1.0, 18_000, 0.41), (1.0, 20_000, 0.6), (1.4, 8000, 0.3)),
)
FOUR_CHIRPS = (
    (0.9526, 16_000, 0.153),
    (1.1606, 16_000, 0.1945),
    (0.7369, 18_000, 0.2),
    (1.1724, 18_000, 0.1865),
)
SNRS, COUNTS = (-5, -2, 1, 2, 5, 10), (4, 16)


class Dictionary(LinearOperator):
    """A tone for each sample (the real Fourier basis of Hartley), then each chirp at each shift.

    In a shorter signal the chirps are faster, so that they sweep the same frequencies.
    """

    def __init__(self, length: int) -> None:
        self.length, self.shifts = length, 7 * length // 16
        time = np.arange(length - self.shifts) / SAMPLING
        sweeps = np.outer(RATES, time**2 / 2) * FULL_LENGTH / length
        chirps = np.cos(2 * np.pi * (FIRST_FREQUENCY * time + sweeps))
        self._spectra = scipy.fft.rfft(chirps, length)
        self.diagonal = np.append(np.full(length, length), np.repeat(np.sum(chirps**2, axis=1), self.shifts))
        super().__init__(float, (length, len(self.diagonal)))

    def coefficients(self, chirps: tuple[tuple[float, int, float], ...]) -> np.ndarray:
        x = np.zeros(self.shape[1])
        for amplitude, rate, start in chirps:
            shift = round(start * SAMPLING * self.length / FULL_LENGTH)
            x[self.length + RATES.index(rate) * self.shifts + shift] = amplitude
        return x

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        tones, chirps = x[: self.length], x[self.length :].reshape(len(RATES), -1)
        return _hartley(tones) + scipy.fft.irfft(
            np.sum(self._spectra * scipy.fft.rfft(chirps, self.length), axis=0)
        )

    def _rmatvec(self, y: np.ndarray) -> np.ndarray:
        correlations = scipy.fft.irfft(self._spectra.conj() * scipy.fft.rfft(y))
        return np.append(_hartley(y), correlations[:, : self.shifts])


def _hartley(signal: np.ndarray) -> np.ndarray:
    spectrum = scipy.fft.fft(signal)
    return spectrum.real - spectrum.imag


def identify(length: int, truth: np.ndarray, snr: float) -> dict[str, Any]:
    dictionary = Dictionary(length)
    signal = dictionary @ truth
    data = signal + signal.std() * 10 ** (-snr / 20) * np.random.default_rng(0).standard_normal(length)
    mean = ebdeblur.variational_bayes(dictionary, data, diagonal=dictionary.diagonal).mean
    found, true = np.abs(mean) > SIGNIFICANT, truth != 0
    return {
        "data": data,
        "mean": mean,
        "snr": snr_db(dictionary @ mean, signal),
        "hits": np.mean(found[true]),
        "false": np.sum(found & ~true) / max(found.sum(), 1),
        "amplitude_error": np.mean((mean - truth)[true] ** 2),
    }


def draw_limit_case(run: Run, dictionary: Dictionary, truth: np.ndarray, found: dict[str, Any]) -> None:
    time = np.arange(dictionary.length) / SAMPLING
    with run.figure("vb-figure-5.5", "four chirps in data at −5 dB", columns=3) as (left, middle, right):
        signal, restored = dictionary @ truth, dictionary @ found["mean"]
        for axes, back, front, labels in (
            (left, found["data"], signal, ("data", "true signal")),
            (middle, restored, restored - signal, ("reconstruction", "its error")),
        ):
            axes.plot(time, back, "C7", time, front, "C3", linewidth=0.3)
            axes.set(xlabel="time (s)", ylabel="amplitude")
            axes.margins(y=0.2)  # room for the legend
            for line in axes.legend(labels, loc="upper right", ncols=2).get_lines():
                line.set_linewidth(2)
        estimated, true = (x[dictionary.length :].reshape(len(RATES), -1) for x in (found["mean"], truth))
        for row in np.flatnonzero(true.any(axis=1)):
            right.plot(time[: dictionary.shifts], estimated[row], label=f"estimated, rate {RATES[row]}")
        right.plot(time[true.nonzero()[1]], true[true != 0], "x", color=TRUTH["color"], label="truth")
        right.set(xlabel="start of the chirp (s)", ylabel="amplitude")
        right.legend(loc="upper right")


def draw_robustness(run: Run, length: int, repetitions: int) -> None:
    measures = {
        "hits": "true components found",
        "false": "false among those found",
        "snr": "SNR of the reconstruction (dB)",
        "amplitude_error": "squared error of the amplitudes",
    }
    unknowns, rng = Dictionary(length).shape[1], np.random.default_rng(0)
    title = f"means over {repetitions} random signals of {length} samples"
    with run.figure("vb-figure-5.6", title, 2, 2) as panels:
        for count in COUNTS:
            truths = np.zeros((repetitions, unknowns))
            for truth in truths:
                truth[rng.choice(np.arange(length, unknowns), count, replace=False)] = rng.uniform(
                    0.6, 1.4, count
                )
            outcomes = [[run.cached(identify, length, truth, snr) for truth in truths] for snr in SNRS]
            for axes, (name, label) in zip(panels.flat, measures.items(), strict=True):
                means = [np.mean([found[name] for found in row]) for row in outcomes]
                axes.plot(SNRS, means, "o-", label=f"{count} components")
                axes.set(xlabel="SNR of the data (dB)", ylabel=label)
                axes.legend()
        for axes in panels[0]:
            axes.set_ylim(-0.05, 1.05)


def main(run: Run) -> None:
    length = run.pick(2**13, FULL_LENGTH)
    dictionary = Dictionary(length)
    mixture, faint = dictionary.coefficients(EIGHT_CHIRPS), dictionary.coefficients(FOUR_CHIRPS)
    for amplitude, frequency in TONES:
        index = round(frequency * length / SAMPLING)
        mixture[[index, length - index]] = amplitude / 2
    easy, limit = run.cached(identify, length, mixture, 5.68), run.cached(identify, length, faint, -5.0)

    with run.figure("vb-figure-5.4", "two tones and eight chirps at 5.68 dB", 1, 3) as (left, middle, right):
        left.plot(np.arange(length) / SAMPLING, easy["data"], linewidth=0.3)
        left.set(xlabel="time (s)", ylabel="amplitude")
        middle.magnitude_spectrum(easy["data"], Fs=SAMPLING, scale="dB", linewidth=0.3)
        right.figure.colorbar(right.specgram(easy["data"], Fs=SAMPLING, vmin=-45)[-1], label="power (dB/Hz)")
        middle.set_xlabel("frequency (Hz)")
        right.set(xlabel="time (s)", ylabel="frequency (Hz)")
        right.locator_params(axis="x", nbins=5)
    draw_limit_case(run, dictionary, faint, limit)
    draw_robustness(run, *run.pick((2**11, 2), (2**14, 3)))
    run.table(
        "vb-table-5.5",
        "SNR (dB) of the reconstructed chirps",
        ["signal", "data", "paper", "ours", "components found (%)"],
        [
            ["two tones and eight chirps", 5.68, 22.6, easy["snr"], 100 * easy["hits"]],
            ["four chirps", -5.0, 15.05, limit["snr"], 100 * limit["hits"]],
        ],
        f"{dictionary.shape[1]} unknowns. σ, the scale and ν are all estimated; the paper fixes ν at 0.01. "
        "The tones lie on the dictionary's grid.",
    )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
