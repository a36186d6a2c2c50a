"""What the report shows of the data of one search or part. It is stored, so that the data can be deleted."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cwtrack import store

#: The key of the best track of all sub-bands, among those that are candidates' identities.
BEST = -1


class Track(NamedTuple):
    """One track, segment by segment."""

    frequency: np.ndarray
    two_f: np.ndarray
    fdot: np.ndarray

    @classmethod
    def read(cls, stored: store.Store, row: int) -> "Track":
        """Read one row of a published store."""
        shape = (1, stored.shape("frequency")[1])
        return cls(
            *(
                stored.read(name, (row, 0), np.empty(shape, kind))[0]
                if name in stored
                else np.zeros(shape[1])
                for name, kind in zip(cls._fields, (np.float64, np.float32, np.float64), strict=True)
            )
        )


class TrackMap(NamedTuple):
    """two_f in a strip of bins that holds a track."""

    track: Track
    two_f: np.ndarray
    """(column, bin); NaN outside the band and where there are no data."""
    stride: int
    """Each column is one segment, and stands for so many."""
    centre: np.ndarray
    """The strip's middle bin in each segment."""
    follows: bool
    """Whether the strip follows a smooth line, rather than one frequency."""
    freedom: np.ndarray
    """The mean of each segment's two_f in noise."""


class Noise(NamedTuple):
    """Each detector's noise (1/sqrt(Hz)), in rows."""

    levels: np.ndarray
    """The lowest and the highest frequency (Hz) of a block, and then each detector's level there."""
    spectrum: np.ndarray
    """The frequency (Hz) of an SFT bin, and then each detector's noise there. A wide band has no rows."""


@dataclass(frozen=True)
class Sketch:
    """The SFTs that are left out of some block, the noise, and the maps of the leading tracks."""

    left_out: np.ndarray
    noise: Noise
    maps: dict[int, TrackMap]
    """By a candidate's identity, or `BEST`."""

    def save(self, path: Path) -> None:
        """Write a store."""
        variables: dict[str, store.Variable] = {
            "left_out": (["sft"], self.left_out, ""),
            "levels": (["block", "level_column"], self.noise.levels, ""),
            "spectrum": (["bin", "spectrum_column"], self.noise.spectrum, ""),
        }
        listed = []
        for n, (key, found) in enumerate(self.maps.items()):
            by_segment = np.array([*found.track, found.centre, found.freedom], float)
            variables[f"track_{n}"] = ["quantity", "segment"], by_segment, ""
            variables[f"map_{n}"] = [f"column_{n}", f"bin_{n}"], found.two_f, ""
            listed.append((key, found.stride, found.follows))
        store.write(path, variables, maps=listed)

    @classmethod
    def load(cls, path: Path) -> "Sketch":
        """Read what `save` wrote."""
        stored = store.Store(path)
        maps = {}
        for n, (key, stride, follows) in enumerate(stored.attrs["maps"]):
            *track, centre, freedom = stored[f"track_{n}"]
            maps[key] = TrackMap(Track(*track), stored[f"map_{n}"], stride, centre, follows, freedom)
        return cls(stored["left_out"], Noise(stored["levels"], stored["spectrum"]), maps)
