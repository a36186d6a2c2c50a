"""A plan as text."""

from collections.abc import Sequence
from typing import Any

from cwtrack.data.ledger import LOSSES

_TIMES = (("d", 86_400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0))
_BYTES = (("TB", 1e12), ("GB", 1e9), ("MB", 1e6))
#: Shorter times (s) than this are given in hours, as the field gives its segments.
_IN_DAYS = 4 * 86_400
#: A larger budget is mentioned if it goes deeper by this factor.
_DEEPER = 1.01


def _scaled(value: float, units: Sequence[tuple[str, float]]) -> str:
    """Return a value in the largest unit of which it has at least one."""
    name, size = next((unit for unit in units if value >= unit[1]), units[-1])
    return f"{value / size:,.0f} {name}" if value >= 100 * size else f"{value / size:.3g} {name}"


def duration(seconds: float) -> str:
    """Return a time with its unit.

    >>> duration(180_000), duration(5400), duration(12.34)
    ('50 h', '1.5 h', '12.3 s')
    """
    return _scaled(seconds, _TIMES if seconds >= _IN_DAYS else _TIMES[1:])


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _band(band: Sequence[float] | None) -> str:
    return f"{band[0]:.7g}-{band[1]:.7g} Hz" if band else "none of the band"


def _cost(cost: dict[str, Any]) -> str:
    return (
        f"{_counted(cost['jobs'], 'job')}, {duration(cost['processor_time'])} of processor time, "
        f"{_scaled(cost['memory'], _BYTES)} a worker, {_scaled(cost['disk'], _BYTES)} of disk"
    )


def _trackers(search: dict[str, Any]) -> list[str]:
    row = "  {:<18}{:>9}{:>10}{:>8}{:>10}{:>7}{:>12}".format
    lines = [row("Tracker", "t_drift", "segments", "fdots", "h0_eff", "depth", "arithmetic")]
    for name, tracker in search["trackers"].items():
        label = f"{name} *" if name == search["tracker"] else name
        if "unavailable" in tracker:
            lines.append(f"  {label:<18}{tracker['unavailable']}")
            continue
        grid = duration(tracker["t_drift"]), f"{tracker['segments']:,}", f"{tracker['fdots']:,}"
        strain = "none" if tracker["h0_eff"] is None else f"{tracker['h0_eff']:.2e}"
        lines.append(
            row(label, *grid, strain, f"{tracker['depth']:.3g}", duration(tracker["processor_time"]))
        )
    return lines


def _sensitivity(search: dict[str, Any]) -> str:
    if search["h0_eff"] is None:
        return "not quoted: no whole sub-band is calibrated"
    depth = "mean depth" if search["band_parts"] else "depth"
    return (
        f"h0_eff {search['h0_eff']:.2e}, h0 {search['h0']:.2e}, {depth} {search['depth']:.3g}, "
        f"best at {search['best_frequency']:.6g} Hz "
        f"({search['confidence']:.0%} found; false alarm {search['false_alarm']:.2g} a sub-band)"
    )


def _budget(search: dict[str, Any]) -> str | None:
    if not search["budget"]:
        return None
    *others, bought = search["depth_by_budget"]
    choice = f"{bought['tracker']} with segments of {duration(bought['t_drift'])}"
    if bought["candidates"]:
        choice += f" and {bought['candidates']:,} tracks a hertz"
    if parts := search["band_parts"]:
        choice = f"the {len(parts)} parts below"
    text = f"{duration(search['budget'])} buys {choice}"
    deeper = next((other for other in others if other["depth"] > _DEEPER * bought["depth"]), None)
    if deeper:
        text += f"; {duration(deeper['processor_time'])} would reach depth {deeper['depth']:.3g}"
    return text


def _parts(search: dict[str, Any]) -> list[str]:
    """Return a table of the parts, with the best h0 of each."""
    if not search["band_parts"]:
        return []
    row = "  {:<18}{:>9}{:>10}{:>13}{:>10}{:>7}{:>12}".format
    lines = [row("Part", "t_drift", "segments", "tracks a Hz", "h0", "depth", "time")]
    curve = list(zip(search["curve"]["frequency"], search["curve"]["h0"], strict=True))
    for part in search["band_parts"]:
        low, high = part["owned"]
        strains = [h0 for frequency, h0 in curve if low < frequency < high]
        grid = duration(part["t_drift"]), f"{part['segments']:,}", f"{part['candidates']:,}"
        strain = f"{min(strains):.2e}" if strains else "none"
        lines.append(
            row(_band(part["owned"]), *grid, strain, f"{part['depth']:.3g}", duration(part["processor_time"]))
        )
    return lines


def _first_stage(search: dict[str, Any]) -> str:
    reason = search["deep_engine_off"]
    return f"{search['first_stage']}; {reason}" if reason else search["first_stage"]


def _fdots(search: dict[str, Any]) -> str | None:
    fdot = search["fdot"]
    if not fdot:
        return None
    return f"{search['fdots']:,} from {fdot['min']:.3g} to {fdot['max']:.3g} Hz/s, by {fdot['step']:.3g}"


def _follow_up(search: dict[str, Any]) -> str | None:
    ladder = search["follow_up"]
    if not ladder:
        return None
    times = ladder["coherence_times"]
    return (
        f"{ladder['candidates']:,} tracks a hertz, in {_counted(len(times), 'rung')} up to "
        f"{duration(times[-1])}, where 2F must reach {ladder['coherent_threshold']:.0f}"
    )


def _age_limit(search: dict[str, Any]) -> str | None:
    if not search["age_limit"]:
        return None
    text = f"{search['age_limit']:.2e}"
    share = search["share_below_age_limit"]
    return text if share is None else f"{text}, above h0_eff in {share:.0%} of the band"


def _search(name: str, search: dict[str, Any]) -> list[str]:
    is_all_calibrated = search["trusted_band"] == search["band"]
    rows = {
        "Band": f"{_band(search['band'])}: {_counted(search['subbands'], 'sub-band')}, "
        f"{_counted(search['bins'], 'bin')} of {search['frequency_step']:.3g} Hz",
        "Fully covered": _band(search["covered_band"]),
        "Segments": f"{search['segments']:,} of {duration(search['t_drift'])}, {search['live_segments']:,} live",
        "fdots": _fdots(search),
        "Sky points": f"{search['sky_points']:,}, at the top of the band"
        if search["sky_points"] > 1
        else None,
        "Stars": search["stars"],
        "First stage": _first_stage(search),
        "Follow-up": _follow_up(search),
        "Calibrated": None if is_all_calibrated else _band(search["trusted_band"]),
        "Sensitivity": _sensitivity(search),
        "Age limit": _age_limit(search),
        "Cost": _cost(search),
        "Budget": _budget(search),
    }
    if parts := search["band_parts"]:
        rows["Band"] = (
            f"{_band(search['band'])}: {_counted(search['subbands'], 'sub-band')} in {len(parts)} parts"
        )
        rows |= dict.fromkeys(["Segments", "fdots", "Follow-up"])  # Each part has its own.
    star = (search["target"] or {}).get("name")
    about = filter(None, [star, f"{search['tracker']} tracker", f"{search['statistic']} statistic"])
    return [
        f"{name}: {', '.join(about)}",
        *(f"  {key:<15}{text}" for key, text in rows.items() if text),
        *(_parts(search) or _trackers(search)),
        "",
    ]


def _time_used(detector: str, account: dict[str, Any]) -> str:
    losses = "".join(f"; {duration(seconds)} {LOSSES[kind]}" for kind, seconds in account["lost"].items())
    return f"  {detector}: {duration(account['used'])} used of {duration(account['offered'])}{losses}"


def _download(download: dict[str, Any] | None) -> list[str]:
    if download is None:
        return []
    if not download["files"]:
        return [f"Download: none, since {download['store']} holds all of the SFTs"]
    size, strain, sfts = (_scaled(download[key], _BYTES) for key in ("bytes", "strain_disk", "sft_disk"))
    return [
        f"Download: {download['files']:,} files, {size}; {duration(download['time'])} at "
        f"{download['line_speed'] / 1e6:g} MB/s, with {duration(download['processor_time'])} of processor time",
        f"  {sfts} of SFTs for {' and '.join(map(_band, download['bands']))} in {download['store']}, "
        f"and at most {strain} of strain at a time. The costs below come on top.",
    ]


def _machine(machine: dict[str, Any]) -> list[str]:
    if not machine["slowness"]:
        return []
    line = (
        f"Here:   {duration(machine['processor_time'])} of processor time, at {machine['slowness']:.2f} times the "
        "cost model's prices"
    )
    if machine["cores"]:
        line += f"; about {duration(machine['wall_time'])} on {_counted(machine['cores'], 'core')}"
    return [line]


def as_text(plan: dict[str, Any]) -> str:
    """Return the table that `cwtrack plan` prints."""
    data = plan["data"]
    sfts = " and ".join(f"{count:,} {name}" for name, count in data["sfts"].items())
    return "\n".join(
        [
            f"Data: {sfts} SFTs of {data['t_sft']:g} s over {duration(data['end'] - data['start'])}, "
            f"with the noise level from {data['noise']}",
            *(_time_used(detector, account) for detector, account in data["time"].items()),
            *_download(plan["download"]),
            "",
            *(line for name, search in plan["searches"].items() for line in _search(name, search)),
            f"Shared: {_cost(plan['shared'])}",
            f"Total:  {_cost(plan['total'])} in {plan['total']['files']:,} files",
            *_machine(plan["machine"]),
        ]
    )
