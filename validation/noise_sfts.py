"""SFTs of noise that owe nothing to the noise runs: NumPy's samples in time, SciPy's window and an FFT."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.signal.windows import tukey

from cwtrack.lalsuite.fake_data import write_sft_file

START, T_SFT, ASD = 1238166018, 1800, 4e-24


class Kind(NamedTuple):
    """What is done to the noise."""

    taper: float = 0.0
    lines: int = 0
    """Lines in each hertz of H1, at random frequencies, with 1000 to 10,000 times the noise's power in a bin.

    In a few hours of data a weaker one cannot always be told from a signal, and is left to the vetoes.
    """
    notches: int = 0
    """Zeroed bands of 0.04 Hz in each hertz of L1."""


def write_noise(folder: Path, band: tuple[int, int], sfts: int, kind: Kind, seed: int) -> dict[str, Any]:
    """Write so many SFTs of H1 and of L1, a hertz wider than `band` on each side, and return a config's `data`."""
    folder.mkdir(parents=True, exist_ok=True)
    rng, hertz = np.random.default_rng(seed), band[1] - band[0] + 2
    bins = hertz * T_SFT
    window = tukey(bins, kind.taper, sym=False)
    window /= np.sqrt(np.mean(window**2))
    # The lines repeat after all the SFTs' time, so that one FFT makes them all.
    tones, count = np.zeros(bins * sfts, np.complex64), kind.lines * hertz
    power, phase = np.exp(rng.uniform(np.log(1e3), np.log(1e4), count)), rng.uniform(0, 2 * np.pi, count)
    tones[rng.integers(len(tones), size=count)] = np.sqrt(power / bins) * np.exp(1j * phase)
    lines = fft.ifft(tones, norm="forward").reshape(sfts, bins)
    for name in ("H1", "L1"):
        samples = rng.normal(0, np.sqrt(0.5), (sfts, 2 * bins)).view(complex) + lines * (name == "H1")
        values = fft.fft(samples * window, norm="ortho") * ASD * np.sqrt(T_SFT / 2)
        if name == "L1" and kind.notches:
            values[:, (np.arange(bins) + T_SFT // 7) % (T_SFT // kind.notches) < 0.04 * T_SFT] = 0
        starts = START + T_SFT * np.arange(sfts, dtype=float)
        write_sft_file(
            folder / f"{name}.sft", name, starts, T_SFT, (band[0] - 1) * T_SFT, values.astype("c8")
        )
    return {"sfts": str(folder.resolve() / "*.sft"), "window": "tukey", "window_parameter": kind.taper}
