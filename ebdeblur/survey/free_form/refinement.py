"""Move every weight of a kernel that is nearly right towards the maximum of the marginal likelihood.

The scene is G∗x. The gradients of x are sparse: a mixture of Gaussians, whose shares are learnt. G is a smooth
spectrum that takes up the scene's shading and grain, which the kernel would otherwise absorb as a haze.

Expectation propagation (Minka, "Expectation propagation for approximate Bayesian inference") replaces the mixture by
a Gaussian, ∇x ~ N(r, 1/β), that gives the same posterior moments:

    x ← (|H|²/σ² + β·∇ᵀ∇)⁻¹·(Hᵀy/σ² + β·∇ᵀr), of variance v in ∇x;     τ = 1/v − β,  q = (∇x/v − β·r)/τ
    m, w ← the mixture's mean and variance given q, of precision τ;     β = 1/w − τ,  r = (m/w − τ·q)/β

Under it x integrates out. At each frequency y ~ N(H·R, S), with R = ∇ᵀr/∇ᵀ∇, S = |H|²·V + σ² and V = 1/(β·∇ᵀ∇),
and a step of Fisher scoring on Σ log S + |y − H·R|²/S moves G and then the kernel. R brings the phase of the edges,
and S the zeros of the spectrum.
"""

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.blurs.kernels import peak, pruned
from ebdeblur.survey.free_form.least_squares import newton_step
from ebdeblur.survey.free_form.padded import PaddedWindow, differences, differences_adjoint

_VARIANCES = np.geomspace(0.002, 0.25, 8) ** 2  # of the mixture, for a picture of contrast 1
_FIRST_PRECISION = 0.03**-2
_LEVELS, _STEEPEST = 512, 0.5  # of the table of |q|
_CONTEXT = 0.7  # the neighbours' share in |q|²: edges and textures cluster
_DAMPING = 0.6  # the share of a new message
_WARM_UP, _SWEEPS = 8, 2  # before the first step, and before each later one
_FOOTPRINT = 0.45  # px: a sharp picture's own softness, which is not to be undone
_SHADING_SCALES = (0.2, 0.1, 0.05)  # cycles per pixel, under which G is free
_SHADING_RIDGE = 1e-3  # of the information; with less, G also takes the softness that is the kernel's
_LOW_FREQUENCIES = 0.3  # of ∇ᵀ∇, under which the model is trusted less
_SPARSITY, _KNEE = 0.3, 0.05  # the price of a faint weight, which halves at this share of the peak
_DISTANCE_PRICE = 1.5  # more for each of the first two pixels that it lies outside the first kernel
_FAINT, _SMALL = 0.03, 0.02  # see `pruned`


def refined(padded: PaddedWindow, kernel: np.ndarray, sigma: float, steps: int) -> np.ndarray:
    grid, variance = padded.grid, np.float32(sigma**2)
    scene, shading = _Gradients(padded, variance), _Shading(grid)
    trust = grid.laplacian / (grid.laplacian + np.float32(_LOW_FREQUENCIES))
    observed = np.float32(padded.exact.mean())
    distance = np.minimum(ndimage.distance_transform_edt(kernel == 0), 2)
    sparsity = _SPARSITY * (1 + _DISTANCE_PRICE * distance)
    for step in range(steps):
        transfer = grid.transfer(kernel) * shading.gain
        gain = transfer.real**2 + transfer.imag**2
        for _ in range(_SWEEPS if step else _WARM_UP):
            scene.sweep(transfer, gain)
        mean, spread = scene.gaussian()
        error = scene.data - transfer * mean
        precision = 1 / (gain * spread + variance)
        surprise = observed - (error.real**2 + error.imag**2) * precision
        slope = (transfer * (spread * surprise) - np.conj(mean) * error) * precision
        curvature = (mean.real**2 + mean.imag**2 + 2 * gain * spread**2 * precision) * precision
        slope, curvature = (part * trust for part in shading.step(transfer, slope, curvature))
        knee = _KNEE * peak(kernel)
        price = sparsity * curvature.mean() * knee / (1 + ndimage.gaussian_filter(kernel, 0.5) / knee)
        kernel = pruned(newton_step(kernel, grid, slope, curvature, price), _FAINT, _SMALL, fringe=True)
    return kernel


class _Gradients:
    """The Gaussian that stands for the sparse prior."""

    def __init__(self, padded: PaddedWindow, noise: np.float32) -> None:
        self._padded, self._noise = padded, noise
        self.data = padded.grid.forward(padded.data)
        self._precision = _FIRST_PRECISION  # β
        self._pull = np.zeros((2, *padded.grid.shape), np.float32)  # β·r
        self._pulled = np.zeros_like(self.data)  # the spectrum of β·∇ᵀr
        self._shares = 0.5 ** np.arange(1, len(_VARIANCES) + 1)

    def gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        """R and V."""
        stiffness = np.float32(self._precision) * self._padded.grid.laplacian
        stiffness[0, 0] = np.inf
        spread = 1 / stiffness
        return self._pulled * spread, spread

    def sweep(self, transfer: np.ndarray, gain: np.ndarray) -> None:
        padded, grid, noise = self._padded, self._padded.grid, self._noise
        spread = 1 / (gain / noise + np.float32(self._precision) * grid.laplacian)
        spectrum = (np.conj(transfer) * self.data * (1 / noise) + self._pulled) * spread
        padded.fill(grid.inverse(transfer * spectrum, destroy=True))
        self.data = grid.forward(padded.data)

        variance = float(np.mean(grid.laplacian * spread)) / 2
        precision = 1 / variance - self._precision
        cavity = differences(grid.inverse(spectrum, destroy=True) / np.float32(variance))
        cavity -= self._pull
        cavity /= np.float32(precision)
        energy = cavity[0] ** 2 + cavity[1] ** 2
        energy += _CONTEXT * (_neighbourhood(energy) - energy)
        level = np.minimum(np.sqrt(energy) * (_LEVELS / _STEEPEST), _LEVELS - 1).astype(np.intp)
        shrinkage, variance = self._moments(np.bincount(level[padded.exact], minlength=_LEVELS), precision)

        cavity *= (_DAMPING * (shrinkage / variance - precision)).astype(np.float32)[level]
        self._pull *= 1 - _DAMPING
        self._pull += cavity
        self._precision += _DAMPING * (max(1 / variance - precision, 0.02 * precision) - self._precision)
        self._pulled = grid.forward(differences_adjoint(self._pull))

    def _moments(self, counts: np.ndarray, precision: float) -> tuple[np.ndarray, float]:
        """m/q at each level of |q|, and the mean w. The mixture's shares take a few steps of EM."""
        counts = counts / max(counts.sum(), 1)
        energy = ((np.arange(_LEVELS) + 0.5) * _STEEPEST / _LEVELS) ** 2 / 2
        total = _VARIANCES + 1 / precision
        logs = -(1 + 2 * _CONTEXT) * (energy[:, None] / total + np.log(total))
        likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))
        for _ in range(3):
            odds = likelihood * self._shares
            odds /= odds.sum(axis=1, keepdims=True)
            self._shares = counts @ odds + 1e-6
        shrinkage, square = (odds @ (_VARIANCES / total) ** power for power in (1, 2))
        return shrinkage, float(counts @ (shrinkage / precision + (square - shrinkage**2) * energy))


def _neighbourhood(field: np.ndarray) -> np.ndarray:
    """The mean of 3×3 pixels."""
    for axis in (0, 1):
        field = (field + np.roll(field, 1, axis) + np.roll(field, -1, axis)) / 3
    return field


class _Shading:
    """G: log-linear in a few smooth terms, each a band of low frequencies in some directions."""

    def __init__(self, grid: Grid) -> None:
        down, across = (f.astype(np.float32) for f in grid.frequencies)
        square, angle = down**2 + across**2, np.arctan2(down, across)
        waves = [np.ones_like(angle), *(wave(order * angle) for order in (2, 4) for wave in (np.cos, np.sin))]
        bands = [np.exp(-np.minimum(square / scale**2, 20)) for scale in _SHADING_SCALES]
        terms = [3 * waves[0], *(band * wave for band in bands for wave in waves)]
        self._terms = np.array(terms).reshape(len(terms), -1)
        self._coefficients = np.zeros(len(self._terms), np.float32)
        self.gain = np.exp(np.float32(-(_FOOTPRINT**2) / 2) * grid.laplacian)

    def step(
        self, transfer: np.ndarray, slope: np.ndarray, curvature: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take what G can of the slope by G·H, and return the slope and the curvature left for the kernel's H."""
        slope[0, 0] = curvature[0, 0] = 0
        weight = (curvature * (transfer.real**2 + transfer.imag**2)).ravel()
        ridge = _SHADING_RIDGE * float(weight.sum()) + 1e-20
        information = (self._terms * weight) @ self._terms.T + ridge * np.eye(len(self._terms))
        score = self._terms @ (slope * np.conj(transfer)).real.ravel() + ridge * self._coefficients
        move = -np.linalg.solve(information, score).astype(np.float32)
        move /= max(1.0, float(np.abs(move).max()))
        change = (move @ self._terms).reshape(slope.shape)
        left = (slope + curvature * change * transfer) * self.gain, curvature * self.gain**2
        # The first term is the scene's overall level, which the mixture learns. Left to G, it would grow without end.
        self._coefficients[1:] += move[1:]
        self.gain = self.gain * np.exp(change - change[0, 0])
        return left
