"""SFT files of LALSuite's noise and signals, with any window, that a test may spoil before they are written."""

import subprocess
import sys
import tempfile
from pathlib import Path

import lal
import lalpulsar
import numpy as np

from cwtrack.lalsuite.ephemeris import ephemeris_files

START, DAY, T_SFT, ASD = 1_238_166_018, 86_400, 1800, 4e-24
RA, DEC = 6.1236331, 1.0262536
TARGET = {"ra": f"{RA} rad", "dec": f"{DEC} rad"}
WINDOWS = {"rectangular": ("rectangular", 0.0), "tukey": ("tukey", 0.5), "hann": ("hann", 0.0)}


def _source(signal):
    keys = {"Alpha": RA, "Delta": DEC, "refTime": START, "cosi": 1.0, "psi": 0.0, "phi0": 0.0}
    names = {"frequency": "Freq", "fdot": "f1dot", "fddot": "f2dot"}
    keys |= {names.get(key, key): value for key, value in signal.items()}
    return "".join(f"{key} = {value}\n" for key, value in keys.items())


def made(band, days, signals=(), *, lines=(), window=WINDOWS["rectangular"], seed=1, asd=ASD):
    """Return H1's and L1's SFTs, windowed in time by LALSuite. A line is (detector, frequency, amplitude)."""
    earth, sun = ephemeris_files()
    with tempfile.TemporaryDirectory() as folder:
        options = {"IFOs": "H1,L1", "sqrtSX": f"{asd},{asd}", "randSeed": seed, "outSFTdir": folder}
        options |= {
            "fmin": band[0],
            "Band": round(band[1] - band[0], 9),
            "ephemEarth": earth,
            "ephemSun": sun,
        }
        options |= {"startTime": START, "duration": days * DAY, "SFTWindowType": window[0]}
        if window[0] == "tukey":
            options["SFTWindowParam"] = window[1]
        if signals:
            options["injectionSources"] = sources = Path(folder) / "signals.cff"
            sources.write_text("".join(f"[TS{n}]\n{_source(signal)}" for n, signal in enumerate(signals)))
        program = Path(sys.executable).with_name("lalpulsar_Makefakedata_v5")
        subprocess.run([program, *(f"--{key}={value}" for key, value in options.items())], check=True)
        sfts = lalpulsar.LoadMultiSFTs(lalpulsar.SFTdataFind(f"{folder}/*.sft", None), -1, -1)
    for vector in sfts.data:
        for _, frequency, amplitude in (line for line in lines if line[0] == vector.data[0].name):
            _add_line(vector, frequency, amplitude, window)
    return sfts


def _add_line(vector, frequency, amplitude, window):
    first = vector.data[0]
    samples, offset = 8 * first.data.length, frequency - first.f0
    shape = lal.CreateNamedREAL8Window(*window, samples).data.data.copy()
    tone = (
        shape
        / np.sqrt(np.mean(shape**2))
        * np.exp(2j * np.pi * offset * T_SFT * np.arange(samples) / samples)
    )
    bins = amplitude / 2 * T_SFT / samples * np.fft.fft(tone)[: first.data.length]
    for sft in vector.data:
        turn = np.exp(2j * np.pi * frequency * float(sft.epoch - START))
        sft.data.data = (sft.data.data + turn * bins).astype(np.complex64)


def written(sfts, folder, window=WINDOWS["rectangular"], spoil=None):
    """Write SFTs with `window` in their headers, after `spoil(detector, values)` has changed them in place."""
    folder.mkdir(parents=True, exist_ok=True)
    for vector in sfts.data:
        name = vector.data[0].name
        if spoil:
            values = np.array([sft.data.data for sft in vector.data])
            spoil(name, values)
            for sft, row in zip(vector.data, values, strict=True):
                sft.data.data = row
        lalpulsar.WriteSFTVector2NamedFile(vector, str(folder / f"{name}.sft"), *window, "")
    return str(folder / "*.sft")


def searching(sfts, data=None, **search):
    """Return the config of one search, named `s`, of some SFT files."""
    return {
        "data": {"sfts": sfts} | (data or {}),
        "searches": {"s": {"target": TARGET, "band": [150.1, 150.7], "t_drift": "12 h"} | search},
    }
