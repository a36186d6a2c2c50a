"""Normalised SFT power as the emission, for signals too brief or too ill-modelled to demodulate."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cwtrack.formulas.spin import Spin
from cwtrack.fstat.emission import Emission, Injection, mixed


class Power(Emission):
    """Each SFT of a segment is one amplitude, and the bins are the SFTs' own."""

    @cached_property
    def _slot(self) -> np.ndarray:
        return np.arange(len(self.view.segment)) - self.view.first_rows[self.view.segment]

    def _by_segment(self, values: np.ndarray, segments: range) -> np.ndarray:
        """Spread values of the segments' SFTs over (segment, m, ...), with zeros where there is no SFT."""
        rows = slice(self.view.first_rows[segments.start], self.view.first_rows[segments.stop])
        spread = np.zeros((len(segments), self._slot.max() + 1, *values.shape[1:]), values.dtype)
        spread[self.view.segment[rows] - segments.start, self._slot[rows]] = values
        return spread

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        return self._by_segment(self.weights, range(self.view.grid.segments))

    def compute(
        self,
        segments: range,
        names: Sequence[str],
        out: np.ndarray,
        origin: int,
        probes: np.ndarray | None = None,
    ) -> np.ndarray:
        first, stop = self.overlap(origin, out.shape[3])
        sfts = self.block.read(self.view.first_rows[segments.start], self.view.first_rows[segments.stop])
        own = sfts[:, self.bins[0] - self.block.first_bin : self.bins[1] - self.block.first_bin]
        amplitudes = self._by_segment(own, segments)[:, None]
        wanted = amplitudes[..., first - self.bins[0] : stop - self.bins[0]]
        out[..., first - origin : stop - origin] = mixed(self.mixes(segments, names), wanted)
        local = self.local(probes, len(segments))[:, None, None]
        return np.take_along_axis(amplitudes, local, axis=3) * (local >= 0)

    @cached_property
    def _time(self) -> np.ndarray:
        return self.view.start - self.view.grid.start + self.view.grid.t_sft / 2

    def in_sfts(self, injection: Injection) -> tuple[np.ndarray, np.ndarray]:
        """Take the signal to be a tone of unit amplitude at every detector."""
        frequency, cycles = injection.spin.frequency_at(self._time), injection.spin.cycles(self._time)
        return self.tone(frequency) * np.exp(1j * (injection.phi0 + 2 * np.pi * cycles)), frequency

    def exposure(self, spin: Spin, name: str) -> np.ndarray:
        segments = range(self.view.grid.segments)
        power = self._by_segment(self.tone(spin.frequency_at(self._time)) ** 2, segments)
        # Every polarisation has |A|^2 = 2.
        return np.sum(self.mixes(segments, [name])[:, 0, :-1] * power, axis=1)[:, None, None] * np.eye(2) / 2

    def response(self, injection: Injection, lowest: np.ndarray, count: int) -> np.ndarray:
        bins = lowest[self.view.segment, None] + np.arange(count)
        values = self.view.spectra(*self.in_sfts(injection), bins)
        return self._by_segment(values, range(self.view.grid.segments))[:, None]
