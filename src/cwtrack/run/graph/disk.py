"""The order of work, and the deletions, that keep a run's disk within the scratch space.

Searches and their parts take turns, from the lowest frequency up. Where the next one's stores would not fit, its jobs
wait for a `drop` job, which deletes the stores that only finished turns have read. Nothing is deleted while there is
room.
"""

from cwtrack.jobs.found import Found
from cwtrack.jobs.machine import Machine
from cwtrack.jobs.plan import Job, Plan
from cwtrack.run.graph.tile_waves import bound_tiles
from cwtrack.seeds import fingerprint

#: The rules whose stores are quick to make again, or are of no use once the tracks are stored.
_EXPENDABLE = ("peaks", "clean", "ingest")
#: Tracks are dear, and are kept if they take at most this share of the scratch space. Tiles get up to as much.
_TRACKS_SHARE = 1 / 2
_TILES_SHARE = 1 / 2
#: Tiles are sized for at least this share of it, or there would be too many.
_LEAST_FOR_TILES = 0.1
#: This share is left for the logs, the tables and the stored batches.
_SMALL_OUTPUTS = 0.03


def _needs(plan: Plan, output: str) -> set[str]:
    """Return an output, and all that it is made from."""
    needed, asked = set[str](), [output]
    while asked:
        if (name := asked.pop()) not in needed:
            needed.add(name)
            asked += plan.jobs[name].inputs
    return needed


class _Turns:
    """The stores that may be deleted, and the turns that read them."""

    def __init__(self, plan: Plan, rules: tuple[str, ...]) -> None:
        self._plan = plan
        self._rules = rules
        self._ends = [search.stages["sketch"] for search in plan.searches.values()]
        self._readers: dict[str, list[int]] = {}
        self._new: list[list[str]] = []
        """The stores that each turn is the first to read."""
        turns: dict[str, int] = {}
        for turn, end in enumerate(self._ends):
            needed = _needs(plan, end)
            stores = sorted(name for name in needed if plan.jobs[name].rule in rules)
            self._new.append([name for name in stores if name not in turns])
            for name in stores:
                self._readers.setdefault(name, []).append(turn)
            turns |= dict.fromkeys(needed - turns.keys(), turn)
        for name, turn in turns.items():
            plan.jobs[name].turn = turn

    def _size(self, stores: list[str], with_lines: bool = True) -> float:
        jobs = (self._plan.jobs[name] for name in stores)
        return sum(job.disk + with_lines * job.disk_if_lines for job in jobs)

    def _drop(self, stores: list[str], earlier: list[str]) -> str:
        """Add the job that deletes some stores, once their readers and the `earlier` such job are done."""
        ends = sorted({self._ends[turn] for name in stores for turn in self._readers[name]})
        in_order = sorted(stores, key=lambda name: self._rules.index(self._plan.jobs[name].rule))
        return self._plan.add(
            Job("drop", fingerprint(in_order, ends), spec={"stores": in_order}, after=ends + earlier)
        )

    def bound(self, room: float) -> tuple[float, float]:
        """Keep the stores within so many bytes, as far as can be. Return their expected peak, and that with lines."""
        live: list[str] = []
        dropped: list[str] = []  # The latest drop job, if there is one.
        expected = most = 0.0
        for turn, new in enumerate(self._new):
            live += new
            while (
                self._size(live) > room
                and (oldest := min((self._readers[name][-1] for name in live), default=turn)) < turn
            ):
                dropped = [self._drop([name for name in live if self._readers[name][-1] == oldest], dropped)]
                live = [name for name in live if self._readers[name][-1] != oldest]
            for name in new:
                self._plan.jobs[name].after += dropped
            expected = max(expected, self._size(live, with_lines=False))
            most = max(most, self._size(live))
        return expected, most


def with_room_for_tiles(machine: Machine, plan: Plan) -> Machine:
    """Return the settings by which tiles are sized, given a plan that holds the ingest jobs."""
    whitened = sum(job.disk for job in plan.jobs.values() if job.rule == "ingest") / 1e9
    left = (
        machine.scratch_gb - whitened if whitened < machine.scratch_gb else _TILES_SHARE * machine.scratch_gb
    )
    return machine.model_copy(update={"scratch_gb": max(left, _LEAST_FOR_TILES * machine.scratch_gb)})


def bound_disk(plan: Plan, machine: Machine, found: Found) -> None:
    """Order a plan's jobs and add its deletions. Note its peaks, and warn of what does not fit."""
    scratch = 1e9 * machine.scratch_gb
    small = _SMALL_OUTPUTS * scratch

    def total(*rules: str) -> float:
        return sum(job.disk for job in plan.jobs.values() if job.rule in rules)

    tracks = total("track")
    keeps_tracks = tracks <= _TRACKS_SHARE * scratch
    kept = tracks * keeps_tracks
    kept_tiles = total("fstat") * (machine.keep_tiles == "auto")
    for_tiles = kept_tiles + min(total("fstat_scratch"), _TILES_SHARE * scratch)
    turns = _Turns(plan, _EXPENDABLE if keeps_tracks else ("track", *_EXPENDABLE))
    expected, most = turns.bound(scratch - small - kept - for_tiles)
    fits = kept + most + kept_tiles <= scratch
    bound_tiles(plan, machine, found, taken=kept + most if fits else 0.0)
    plan.peak_disk = total("sfts") + kept + expected + plan.peak_scratch

    if (needed := kept + expected + plan.peak_scratch - total("fstat") + kept_tiles) > scratch:
        plan.warnings.append(
            f"the run needs {needed / 1e9:.3g} GB of disk at one time, over the {machine.scratch_gb:g} GB of "
            "scratch_gb. Data are deleted one search at a time, or one part at a time if a budget divides it."
        )
    if not keeps_tracks and any(job.rule == "drop" for job in plan.jobs.values()):
        plan.warnings.append(
            f"the tracks would take {tracks / 1e9:.3g} GB, so those of finished parts are deleted, and a later change "
            f"of the config searches them again. To keep them, raise scratch_gb to {tracks / 1e9 / _TRACKS_SHARE:.3g}."
        )
