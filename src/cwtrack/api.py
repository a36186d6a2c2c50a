"""The public functions. Their names and arguments are kept from release to release."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from cwtrack.config import Config, FdotGrid, load_config, parse_config
from cwtrack.data.blocks import bin_at
from cwtrack.data.export import write_sfts
from cwtrack.errors import InputError
from cwtrack.grid import Grid
from cwtrack.jobs.spans import overlaps
from cwtrack.method import Method, as_whole, by_search
from cwtrack.results.reader import Result, SearchResult
from cwtrack.significance.support import subband_false_alarm

if TYPE_CHECKING:
    import xarray as xr

__all__ = [
    "InputError",
    "Result",
    "SearchResult",
    "f_statistic",
    "load_config",
    "open_result",
    "search_subband",
    "write_sfts",
]

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]


def open_result(folder: str | os.PathLike[str]) -> Result:
    """Open the `--out` folder of a run, as a mapping from each search's name to its results."""
    return Result(Path(folder).expanduser().absolute())


def search_subband(
    config: ConfigSource, frequency: float | None = None, *, search: str | None = None
) -> SearchResult:
    """Search the sub-band that holds `frequency` (Hz) in this process, and return the results in memory.

    `config` is a config file, or a dict like one whose paths are relative to the working directory.
    `frequency` and `search`, the search's name, are needed only where there is more than one to choose from.
    Tracks may come from neighbouring sub-bands, as in a whole run. The threshold and the vetoes are applied
    if the config asks for them; `roc` and `upper_limits` are left to `cwtrack run`.
    """
    from cwtrack.results.extract import one_subband
    from cwtrack.run.work.direct import run_here

    with _workspace(config, search, frequency) as (chosen, method, folder):
        edges = method.grid.edges
        subband = _subband_at(method.grid, frequency)
        # Whole neighbours are kept, so that the sub-bands' edges stay where they are.
        first, stop = method.window(subband)
        reached = [n for n in method.subbands if overlaps(method.grid.subband_bins(n), [(first, stop)])]
        part = edges[reached[0]], edges[reached[-1] + 1]
        run_here(_narrowed(chosen, method, part, method.states.fdot_of_part), folder)
        return one_subband(SearchResult(folder / method.name), subband - reached[0], len(method.subbands))


def f_statistic(
    config: ConfigSource, band: tuple[float, float] | None = None, *, search: str | None = None
) -> "xr.Dataset":
    """Return `two_f`, `fa` and `fb` in each segment, on a search's grid, for `band` (Hz) or all of its own.

    `config` and `search` are as for `search_subband`.
    """
    from cwtrack.jobs.plan import OUTPUTS
    from cwtrack.results.amplitudes import amplitude_dataset, require_memory
    from cwtrack.run.work.direct import run_here

    with _workspace(config, search, band and band[0]) as (chosen, method, folder):
        if method.search.emission != "f-statistic":
            raise InputError(
                f"searches.{method.name}.emission: expected f-statistic, found {method.search.emission}."
            )
        (lowest, highest), (low, high) = method.grid.band, band or method.grid.band
        if not lowest <= low < high <= highest:
            raise InputError(
                f"band: expected a part of {lowest:g}-{highest:g} Hz, found {low:g}-{high:g} Hz."
            )
        first, stop = (bin_at(edge, method.grid.spacing) for edge in (low, high))
        if first == stop:
            raise InputError(f"band: it holds no bin; they are {method.grid.spacing:g} Hz apart. Widen it.")
        require_memory(method.grid, stop - first)
        # A search is refused unless a track fits inside its band.
        room = sum(method.states.halo) * method.grid.spacing if method.has_fdots else 0.0
        around = (max(lowest, float(low) - room), min(highest, float(high) + room))
        later = OUTPUTS.keys() - {"ingest", "clean", "geometry"}
        fdot = method.grid.pinned_fdots(method.search.fdot) if method.has_fdots else None
        run = run_here(_narrowed(chosen, method, around, fdot), folder, skip=later)
        return amplitude_dataset(run.observation(method.name), first, stop)


@contextmanager
def _workspace(
    source: ConfigSource, name: str | None, frequency: float | None
) -> Iterator[tuple[Config, Method, Path]]:
    """Yield a config, the named search with its grid, and a temporary folder.

    A divided search gets the segments of the part that owns a frequency (Hz).
    """
    from cwtrack.data.surveys import survey
    from cwtrack.planning.resolve import resolve

    config = (
        parse_config(source, Path.cwd())
        if isinstance(source, Mapping)
        else load_config(Path(source).expanduser())
    )
    if name is None and len(config.searches) == 1:
        (name,) = config.searches
    if name is None or name not in config.searches:
        raise InputError(f"search: expected one of {', '.join(config.searches)}; found {name!r}.")
    if name not in config.sharers:  # Then the other searches have no bearing on it.
        config = config.model_copy(update={"searches": {name: config.searches[name]}})
    with TemporaryDirectory(prefix="cwtrack-") as folder:
        parts = by_search(resolve(config, survey(config, Path(folder))[1]).values())[name]
        owner = sum(part.grid.own_band[1] <= (frequency or 0.0) for part in parts[:-1])
        yield config, as_whole(parts, like=owner), Path(folder)


def _subband_at(grid: Grid, frequency: float | None) -> int:
    edges = grid.edges
    if frequency is None and len(edges) == 2:
        return 0
    if frequency is None or not edges[0] <= frequency <= edges[-1]:
        raise InputError(
            f"frequency: expected {edges[0]:g} to {edges[-1]:g} Hz, to choose a sub-band; found {frequency}."
        )
    return grid.subband_at(frequency)


def _narrowed(config: Config, method: Method, band: tuple[float, float], fdot: FdotGrid | None) -> Config:
    """Return the config of part of a search's band and its `fdot`. What depends on the whole band is held fixed."""
    search = method.search
    changes: dict[str, Any] = {"band": band, "fdot": fdot, "t_drift": method.grid.t_drift}
    changes |= {"band_bounds": "track", "budget": None, "roc": None, "upper_limits": None}
    if wanted := search.threshold:
        chance = subband_false_alarm(wanted.false_alarm, wanted.per, len(method.subbands))
        changes["threshold"] = wanted.model_copy(update={"false_alarm": chance, "per": "sub-band"})
    return config.model_copy(update={"searches": {method.name: search.model_copy(update=changes)}})
