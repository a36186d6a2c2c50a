"""Where the spectra of windows come from: the data, or simulated noise, with or without a signal.

Each gives a list of `Spectrum` for a window, from which `Planes` computes the emissions that are tracked.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cwtrack.fstat.emission import Emission, Injection
from cwtrack.fstat.harmonics import DualHarmonic
from cwtrack.fstat.native import FStatistic
from cwtrack.fstat.spectra import FADE, Spectrum, Window, margin, sample_times, transformed
from cwtrack.grid import Grid
from cwtrack.kernels.fft import good_size
from cwtrack.kernels.gaussian import complex_noise


class Recorded:
    """The data. A cell's value does not depend on the window that asks for it, beyond rounding."""

    def __init__(self, grid: Grid, emissions: Callable[[int, int], list[Emission]]) -> None:
        """`emissions` gives those of the blocks that hold the bins [first, stop)."""
        self._grid, self._emissions = grid, emissions

    def spectra(self, windows: Sequence[Window]) -> list[list[Spectrum]]:
        """Return the spectra that cover each window within the band. Each block is demodulated once for all."""
        grid, found = self._grid, [list[Spectrum]() for _ in windows]
        fdots = [window.middle_fdot(grid) for window in windows]
        spares = [window.margin(grid, fdot) for window, fdot in zip(windows, fdots, strict=True)]
        shared = fdots[0] if len(set(fdots)) == 1 else (min(fdots) + max(fdots)) / 2
        room = max(spares) + max(margin(grid, fdot - shared) for fdot in fdots)
        bins = np.array([window.bins for window in windows]).clip(*grid.bins)
        for emission in self._emissions(bins.min(), max(bins.max(), bins.min() + 1)):
            assert isinstance(emission, FStatistic | DualHarmonic)
            owned = bins.clip(*emission.bins)
            wanted = (owned[..., 0] < owned[..., 1]) & grid.has_data
            for n in np.flatnonzero(wanted.any(axis=0)).tolist():
                first, stop = int(owned[wanted[:, n], n].min()), int(owned[wanted[:, n], n].max())
                amplitudes = emission.amplitudes(n, shared, first - room, stop + room)
                whole = Spectrum(n, shared, first - room, amplitudes, (first, stop), emission)
                for k in np.flatnonzero(wanted[:, n]):
                    found[k].append(whole.moved(fdots[k], tuple(owned[k, n].tolist()), spares[k]))
        return found


class Gaussian:
    """Gaussian noise with one block's gaps, weights and antenna patterns, drawn anew for each window.

    Each sample of a segment's two series has the covariance C, the sum of the products of the antenna shares
    of the SFTs that it covers. Over a segment C sums to the unit matrix.
    """

    def __init__(
        self, emission: Emission, mean_power: float = 1.0, scatter: np.ndarray | float = 0.0
    ) -> None:
        """An estimate of the noise leaves |z|^2 a `mean_power`, which varies by a relative variance `scatter`."""
        self.emission, self._mean_power, self._scatter = emission, mean_power, scatter
        self._factors: dict[int, np.ndarray] = {}

    @staticmethod
    def _covariance(harmonic: Emission, size: int) -> np.ndarray:
        """Return C11, C12 and C22, as (3, segment, sample)."""
        assert isinstance(harmonic, FStatistic)
        view, grid, (one, two) = harmonic.view, harmonic.view.grid, harmonic.basis.shares.T
        middle = (view.middle + harmonic.geometry.delay) * grid.spacing * size + size / 2 + 0.5
        half = grid.t_sft * grid.spacing * size / 2
        first, stop = (middle - half).clip(0, size - 1), (middle + half).clip(1, size)
        slopes = np.zeros((3, grid.segments, size + 2))
        for edge, sign in ((first, 1), (stop, -1)):
            whole, heights = (
                edge.astype(np.int64),
                sign * np.array([one * one, one * two, two * two]) / (stop - first),
            )
            for part, height in zip(slopes, heights, strict=True):
                np.add.at(part, (view.segment, whole), height * (whole + 1 - edge))
                np.add.at(part, (view.segment, whole + 1), height * (edge - whole))
        return slopes.cumsum(axis=2)[..., :size]

    def factor(self, size: int) -> np.ndarray:
        """Return L11, L21 and L22 of the triangular L with C = L L^T, as (3, segment, harmonic, sample)."""
        if size not in self._factors:
            c11, c12, c22 = np.stack(
                [self._covariance(each, size) for each in self.emission.harmonics], axis=2
            )
            l11 = np.sqrt(np.maximum(c11, 1e-14))
            l22 = np.sqrt(np.maximum(c22 - (c12 / l11) ** 2, 0.0))
            self._factors[size] = np.array([l11, c12 / l11, l22], np.float32)
        return self._factors[size]

    def levels(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the factors (segment, m) by which the errors of the noise estimate change |z|^2."""
        spread = np.log1p(self._scatter)
        errors = np.sqrt(spread) * rng.standard_normal(self.emission.eigenvalues.shape)
        return self._mean_power * np.exp(errors - spread / 2)

    def draw(self, window: Window, rng: np.random.Generator) -> list[Spectrum]:
        """Draw one window's noise, and the errors of its estimate."""
        return self.at_levels(window, rng, self.levels(rng))

    def at_levels(
        self,
        window: Window,
        rng: np.random.Generator,
        levels: np.ndarray | float = 1.0,
        signal: Callable[[np.ndarray, np.ndarray, float], np.ndarray] | None = None,
    ) -> list[Spectrum]:
        """Draw one window's noise, add a signal, and multiply the powers of both by some `levels`.

        `signal(times, lowest, fdot)` gives its (segment, m, sample), less the phase of each segment's bin `lowest`
        and of `fdot`. Where a template matches that phase, the signal's amplitudes are added to z.
        """
        grid = self.emission.view.grid
        fdot = window.middle_fdot(grid)
        spare = window.margin(grid, fdot)
        size, lowest = good_size(np.diff(window.bins).max() + 2 * spare), window.bins[:, 0] - spare
        live = slice(*np.flatnonzero(self.factor(size)[0].max(axis=(0, 1)) > 2e-7)[[0, -1]] + [0, 1])
        l11, l21, l22 = self.factor(size)[..., live]
        white = complex_noise(rng, (2, *l11.shape))
        if signal:
            added = signal(sample_times(grid, size)[live], lowest, fdot)
            one, two = added[:, 0::2], added[:, 1::2]
            white[0] += l11 * one + l21 * two
            white[1] += l22 * two
        series = np.zeros((grid.segments, 2 * l11.shape[1], size), np.complex64)
        series[:, 0::2, live], series[:, 1::2, live] = l11 * white[0], l21 * white[0] + l22 * white[1]
        series[..., live] *= np.sqrt(levels, dtype=np.float32)[..., None]
        owned = window.bins.clip(*grid.bins).tolist()
        return [
            Spectrum(n, fdot, int(lowest[n]), amplitudes, tuple(owned[n]), self.emission)
            for n, amplitudes in enumerate(transformed(series))
        ]


class Signal:
    """A signal's response, to be added at any strain to the spectra of the window that it lies in."""

    def __init__(self, spectra: list[Spectrum], injection: Injection, half: int) -> None:
        """The response is taken `half` bins beyond those through which the signal sweeps, and then fades out.

        Sharp ends would put some of it outside its segment's time, where the filters between fdots magnify it.
        """
        self._spectra, self._responses = spectra, dict[int, np.ndarray]()
        if not spectra:
            return
        grid, fdot = spectra[0].emission.view.grid, spectra[0].fdot
        times = grid.midpoints - grid.start
        sweep = np.abs(injection.spin.fdot_at(times) - fdot).max() * grid.t_drift / 2 / grid.spacing
        self._count = 16 * int((half + sweep) / 8 + 1) + 2 * len(FADE)
        fading = np.concatenate([FADE, np.ones(self._count - 2 * len(FADE), np.float32), FADE[::-1]])
        self._lowest = (
            np.rint(injection.spin.frequency_at(times) / grid.spacing).astype(np.int64) - self._count // 2
        )
        for emission in {spectrum.emission for spectrum in spectra}:
            assert isinstance(emission, FStatistic | DualHarmonic)
            response = emission.response(injection, self._lowest, self._count, [fdot])
            self._responses[id(emission)] = response[:, 0] * fading

    def at(self, strain: float) -> list[Spectrum]:
        """Return the spectra with the signal in them, at an effective strain."""
        added = []
        for spectrum in self._spectra:
            amplitudes, shift = spectrum.amplitudes.copy(), self._lowest[spectrum.segment] - spectrum.first
            first, stop = max(shift, 0), min(shift + self._count, amplitudes.shape[1])
            if first < stop:
                response = self._responses[id(spectrum.emission)][spectrum.segment]
                amplitudes[:, first:stop] += np.float32(strain) * response[:, first - shift : stop - shift]
            added.append(spectrum._replace(amplitudes=amplitudes))
        return added
