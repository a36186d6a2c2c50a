"""Reading cleaned data."""

import json
from collections.abc import Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cwtrack.cleaning.recipe import Recipe, stretch_rows
from cwtrack.cleaning.removals import STEPS, Leftover, Removal, cuts
from cwtrack.data.blocks import stored_bins
from cwtrack.data.ingest import Ingested
from cwtrack.data.inventory import Inventory
from cwtrack.data.whitening import relative_noise
from cwtrack.store import Store


class _Cleaned:
    """The store of one clean job."""

    def __init__(self, path: Path) -> None:
        self.stored = Store(path)
        self.recipe = Recipe(**self.stored.attrs["recipe"])

    @cached_property
    def source(self) -> Ingested:
        return Ingested([self.stored.path / part for part in self.stored.attrs["parts"]])

    @cached_property
    def findings(self) -> list[dict[str, Any]]:
        return json.loads(self.stored["findings"].tobytes())

    @cached_property
    def gated(self) -> np.ndarray:
        return self.stored["gated"]


@lru_cache(maxsize=8)
def _kept_tables(
    inventory: Inventory, removals: tuple[Removal, ...], first_bin: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return tables (table, point) of what the cleaning leaves of a tone in a block, and each SFT's table.

    They take seconds where many lines come and go, so a process keeps those of its last blocks.
    """
    tables = [np.ones(width * STEPS, np.float32)]
    table_of = np.zeros(len(inventory.start), np.int64)
    for kind in sorted({(each.detector, each.taper) for each in removals}):
        rows = np.flatnonzero((inventory.detector == kind[0]) & (inventory.taper == kind[1]))
        own = [each for each in removals if (each.detector, each.taper) == kind]
        for some, cut in cuts(own, inventory.start[rows], first_bin + np.arange(width)):
            table_of[rows[some]] = len(tables)
            tables.append(cut.kept())
    return np.array(tables), table_of


class StoredBlock:
    """The whitened, cleaned SFTs of one frequency block."""

    def __init__(self, cleaned: _Cleaned, inventory: Inventory, index: int) -> None:
        self._cleaned, self._inventory, self._place = cleaned, inventory, cleaned.recipe.blocks.index(index)
        first, stop = stored_bins(index, inventory.t_sft, cleaned.recipe.sweep)
        self.index, self.first_bin, self._width = index, first, stop - first
        #: A fingerprint of all that its values depend on.
        self.key: str = cleaned.stored.attrs["keys"][self._place]

    @cached_property
    def psd(self) -> np.ndarray:
        """Each SFT's noise level (1/Hz); NaN for one that is left out."""
        return self._cleaned.stored.read("psd", (self._place, 0), np.empty((1, len(self._inventory.start))))[
            0
        ]

    @property
    def findings(self) -> dict[str, Any]:
        """What the cleaning found."""
        return self._cleaned.findings[self._place]

    @cached_property
    def removals(self) -> list[Removal]:
        """What was taken out."""
        return [Removal(*each) for each in self.findings["removals"]]

    @cached_property
    def bursts(self) -> list[Removal]:
        """The bursts that were replaced by noise."""
        return [Removal(*each) for each in self.findings["bursts"]]

    @cached_property
    def kept_lines(self) -> list[Removal]:
        """The clear lines that are still in the data."""
        return [Removal(*each) for each in self.findings["kept_lines"]]

    @cached_property
    def leftovers(self) -> list[Leftover]:
        """All power that still stands out, whether it is a line's or a signal's."""
        return [Leftover(*each) for each in self.findings["leftovers"]]

    def _read(self, name: str, first_row: int, stop_row: int, dtype: type) -> np.ndarray:
        out: np.ndarray = np.empty((stop_row - first_row, self._width), dtype)
        stored, length = self._cleaned.stored, stretch_rows(len(self._inventory.start), self._width)
        for stretch in range(first_row // length, -(-stop_row // length)):
            first, stop = max(first_row, stretch * length), min(stop_row, (stretch + 1) * length)
            part = out[first - first_row : stop - first_row]
            if (changed := f"{name}_{self.index}_{stretch}") in stored:
                stored.read(changed, (first - stretch * length, 0), part)
            else:
                self._cleaned.source.read(name, self.index, first, self.first_bin, part)
        out[np.isnan(self.psd[first_row:stop_row])] = 0
        return out

    def read(self, first_row: int, stop_row: int) -> np.ndarray:
        """Return some of the SFTs as (sft, bin)."""
        return self._read("whitened", first_row, stop_row, np.complex64)

    @cached_property
    def _codes(self) -> np.ndarray:
        return self._read("level", 0, len(self.psd), np.uint16)

    @cached_property
    def _kept(self) -> tuple[np.ndarray, np.ndarray]:
        return _kept_tables(self._inventory, tuple(self.removals), self.first_bin, self._width)

    @cached_property
    def _burst_cells(self) -> np.ndarray:
        """Three rows, with the SFT and the first and last bin of each burst in each of its SFTs."""
        inventory = self._inventory
        cells = [
            (row, burst.low, burst.high)
            for burst in self.bursts
            for row in range(
                inventory.start.searchsorted(burst.start), inventory.start.searchsorted(burst.end, "right")
            )
            if inventory.detector[row] == burst.detector
        ]
        return np.array(cells, np.int64).reshape(-1, 3).T

    def kept(self, bins: np.ndarray) -> np.ndarray:
        """Return the share of a tone's amplitude that the cleaning leaves in each SFT, at its own one of `bins`."""
        tables, table_of = self._kept
        points = np.rint((bins - self.first_bin) * STEPS).astype(np.int64)
        kept = tables[table_of, points.clip(0, tables.shape[1] - 1)]
        rows, low, high = self._burst_cells
        kept[rows[(low - 0.5 < bins[rows]) & (bins[rows] < high + 0.5)]] = 0
        return kept

    def gain(self, bins: np.ndarray, t_sft: float) -> np.ndarray:
        """Return the factor by which gating, cleaning and whitening multiplied a tone in each SFT, at `bins`."""
        columns = np.rint(bins - self.first_bin).astype(np.int64).clip(0, self._width - 1)
        noise = relative_noise(self._codes[np.arange(len(self.psd)), columns]) * np.sqrt(self.psd * t_sft / 2)
        left = self.kept(bins) * (1 - self._cleaned.gated / t_sft)
        return np.divide(left, noise, out=np.zeros(noise.shape), where=noise > 0)


class Whitened:
    """One search's cleaned blocks."""

    def __init__(self, paths: Sequence[Path], inventory: Inventory, keys: Sequence[str]) -> None:
        """Open the blocks whose fingerprints are among `keys`."""
        self._inventory, self._stores, wanted = inventory, [_Cleaned(path) for path in paths], set(keys)
        self._holders = {
            index: cleaned
            for cleaned in self._stores
            for index, key in zip(cleaned.recipe.blocks, cleaned.stored.attrs["keys"], strict=True)
            if key in wanted
        }

    def block(self, index: int) -> StoredBlock:
        """Return a block."""
        return StoredBlock(self._holders[index], self._inventory, index)

    @property
    def gated(self) -> np.ndarray:
        """The time (s) that gating took out of each SFT."""
        return self._stores[0].gated

    @cached_property
    def left_out(self) -> np.ndarray:
        """Whether each SFT is all zero, not finite, too quiet or odd in some block."""
        return self.flagged("unusable") | self.flagged("quiet") | self.flagged("odd")

    def flagged(self, name: str) -> np.ndarray:
        """Tell whether each SFT is `unusable`, `quiet`, `odd` or `loud` in some block."""
        flags = np.zeros(len(self._inventory.start), bool)
        rows = {detector: own for detector, own, _ in self._inventory.by_detector(0, len(flags))}
        for index in self._holders:
            for detector, first, stop in self.block(index).findings[name]:
                flags[rows[detector][first:stop]] = True
        return flags
