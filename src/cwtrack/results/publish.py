"""The tables and stores of a search, or of one of its parts."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwtrack import store
from cwtrack.config import Data
from cwtrack.data.ledger import loss_warnings
from cwtrack.first_stage.forms import first_stage_of
from cwtrack.fstat.observation import Observation
from cwtrack.jobs.plan import PARTS
from cwtrack.results.cleaning import cleaning_counts, cleaning_table, cleaning_warnings
from cwtrack.results.disturbed import Checked
from cwtrack.results.folder import write_folder
from cwtrack.results.followed import FollowUpOutcome
from cwtrack.results.tables import (
    search_p_value,
    track_table,
    track_variables,
    verdicts_of,
    with_new_columns_last,
)
from cwtrack.results.time_used import final_accounts
from cwtrack.significance.thresholds import Thresholds
from cwtrack.tracking.disturbances import one_for_each
from cwtrack.tracking.stores import TrackStores
from cwtrack.tracking.tracks import Tracks

log = logging.getLogger("cwtrack")


class Outcome(NamedTuple):
    """What a search's stages gave. A stage that was not asked for is None."""

    observation: Observation
    data: Data
    stores: TrackStores
    thresholds: Thresholds | None
    injections: Path | None
    verdicts: pd.DataFrame | None
    limits: pd.DataFrame | None
    config: dict[str, Any]
    warnings: list[str]
    """Those that the planning has already told."""
    follow_up: FollowUpOutcome | None = None


def _summary(outcome: Outcome, cleaning: pd.DataFrame, checked: Checked | None) -> dict[str, Any]:
    """Return what search.json holds, which is also in the attributes of each store. New warnings are logged."""
    observation = outcome.observation
    method, inventory, left_out = observation.method, observation.inventory, observation.whitened.left_out
    segments, counts = method.grid.segment_of(inventory.start[~left_out]), cleaning_counts(observation)
    thresholds = outcome.thresholds
    accounts = final_accounts(observation)
    warnings = [
        *loss_warnings(accounts),
        *cleaning_warnings(observation, cleaning, counts),
        *first_stage_of(method).warnings(outcome.stores, thresholds.values if thresholds else None),
        *(thresholds.warnings() if thresholds else []),
        *(checked.warnings() if checked else []),
        *(outcome.follow_up.warnings() if outcome.follow_up else []),
    ]
    for warning in warnings:
        log.warning("Warning: %s: %s", method.name, warning)
    return {
        "search": method.name,
        "grid": asdict(method.grid),
        "tracker": method.search.tracker,
        "leads_per_hertz": method.search.follow_up.per_hertz if method.search.follow_up else 0,
        "live_segments": len(np.unique(segments)),
        "sfts": {name: len(rows) for name, rows, _ in inventory.by_detector(0, len(inventory.start))},
        **counts,
        "time": {name: account.summary() for name, account in accounts.items()},
        "warnings": [warning[0].upper() + warning[1:] for warning in warnings] + outcome.warnings,
        "config": outcome.config
        | {"searches": {method.search_name: outcome.config["searches"][method.search_name]}},
    }


def _verdicts(outcome: Outcome, candidates: Tracks) -> pd.DataFrame:
    """Return the vetoes' columns, with the flags of hardware injections ahead of those of lines."""
    verdicts = verdicts_of(candidates, outcome.verdicts)
    if outcome.data.simulate or not len(candidates):
        return verdicts
    from cwtrack.vetoes.hardware import injection_flags  # The vetoes take a second to load.

    injections = injection_flags(outcome.observation, candidates)
    pairs = zip(injections, verdicts["flagged_by"], strict=True)
    return verdicts.assign(flagged_by=["; ".join(filter(None, [*names, lines])) for names, lines in pairs])


def publish(outcome: Outcome, folder: Path) -> list[Path]:
    """Write a search's tables and stores, remove those that it no longer has, and return the files."""
    method, thresholds = outcome.observation.method, outcome.thresholds
    edges, count = np.array(method.grid.edges), len(method.subbands)
    best = Tracks.joined([part[part.is_best] for part in outcome.stores.tracks()])
    subbands = track_table(method, best).set_index(best.subband)
    if thresholds:
        subbands["p_value"] = thresholds.p_values(best)
    tables = {"subbands": subbands.reindex(range(count)).assign(f_min=edges[:-1], f_max=edges[1:])}
    if follow_up := outcome.follow_up:
        columns = follow_up.subband_columns(tables["subbands"]["p_value"].to_numpy())
        tables["subbands"] = tables["subbands"].assign(**columns)
    limits: dict[str, store.Variable] = {
        "f_min": (["subband"], edges[:-1], "Hz"),
        "f_max": (["subband"], edges[1:], "Hz"),
    }
    stores = {"tracks": track_variables(method, best, "subband", best.subband, count) | limits}

    checked = None
    if thresholds:
        tables["thresholds"] = thresholds.table()
        followed = follow_up.followed if follow_up else None
        if followed:
            found = followed.tracks
        else:
            found = one_for_each(outcome.observation, thresholds.candidates(outcome.stores.tracks()))
        p_values, coherent = thresholds.p_values(found), pd.DataFrame()
        if follow_up:
            coherent = follow_up.candidate_columns(method, p_values)
            tables["glitches"] = follow_up.glitch_table()
            p_values, stores["follow_up"] = coherent.pop("p_value").to_numpy(), follow_up.variables()
        checked = Checked.of(outcome.observation, thresholds, outcome.stores.tracks(), found, followed)
        chances = checked.candidate_columns(p_values)
        candidates = track_table(method, found).assign(
            threshold=thresholds.values[found.subband],
            p_value=chances["p_value"],
            p_value_search=search_p_value(chances["p_value"], method.search_subbands),
        )
        candidates = pd.concat([candidates, _verdicts(outcome, found), coherent], axis=1)
        tables["candidates"] = with_new_columns_last(candidates).assign(**chances)
        columns = checked.subband_columns(tables["subbands"]["p_value"].to_numpy(), tables["candidates"])
        tables["subbands"] = tables["subbands"].assign(**columns)
        stores["candidates"] = track_variables(method, found, "candidate", np.arange(len(found)), len(found))
        stores["candidates"]["candidate_id"] = ["candidate"], found.identity, ""
        stores["null"] = {
            "statistic": (["null", "realisation"], thresholds.samples, ""),
            "tail_law": (["null", "e_fold"], thresholds.laws, ""),
        }
        if outcome.injections:
            from cwtrack.injections.roc_tables import roc_tables  # SciPy takes half a second to load.

            tables |= roc_tables(outcome.injections, thresholds)
    if outcome.limits is not None:
        tables["upper_limits"] = outcome.limits

    tables["cleaning"] = cleaning_table(outcome.observation)

    summary = _summary(outcome, tables["cleaning"], checked)
    own_stores = first_stage_of(method).write_stores(outcome.stores, folder, summary)
    store.remove(folder / PARTS)  # An earlier config's search of this name may have been divided.
    return write_folder(folder, method, tables, stores, summary, own_stores)
