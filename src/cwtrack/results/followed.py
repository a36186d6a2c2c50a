"""What a follow-up adds to a search's tables and stores."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cwtrack import store
from cwtrack.errors import StoreError
from cwtrack.follow_up.followed import UNCONNECTED, Followed
from cwtrack.follow_up.p_values import final_p_values
from cwtrack.follow_up.timeline import EAST, FREQUENCY, moved, reference_time
from cwtrack.method import Method
from cwtrack.phrases import listed
from cwtrack.results.par_file import write_par
from cwtrack.timing.quantities import GLITCH, QUANTITIES
from cwtrack.tracking.leads import Leads


class FollowUpOutcome(NamedTuple):
    """What the follow-up and the timing gave."""

    followed: Followed
    timing: Path
    leads: Iterable[Leads]
    """Each sub-band's."""

    def _timed(self) -> tuple[store.Store, np.ndarray]:
        """Return the timing's store, and the candidate that each of its rows is of."""
        stored = store.Store(self.timing)
        places = pd.Index(self.followed.tracks.identity).get_indexer(stored["candidate_id"])
        if (places < 0).any():
            raise StoreError(
                "The stored ephemerides are of other candidates. Delete work/timing, and run again."
            )
        return stored, places

    def subband_columns(self, first_stage: np.ndarray) -> dict[str, np.ndarray]:
        """Return the columns of subbands.csv, given the p-values of the sub-bands' best tracks."""
        counts, weakest = np.transpose(
            [(len(own), own.statistic[-1] if len(own) else np.nan) for own in self.leads]
        )
        final = final_p_values(first_stage, self.followed.subband_log_p)
        return {
            "p_value": np.where(np.isnan(first_stage), np.nan, final),
            "first_stage_p_value": first_stage,
            "followed": counts.astype(np.int64),
            "weakest_followed": weakest,
        }

    def candidate_columns(self, method: Method, first_stage: np.ndarray) -> pd.DataFrame:
        """Return the columns of candidates.csv, given the p-values of their first stage. Survivors' have errors."""
        assert method.sky
        outcomes, tracks, (stored, timed) = self.followed.outcomes, self.followed.tracks, self._timed()
        templates, loose = outcomes["template"], outcomes["rung"] == UNCONNECTED
        values, errors = np.full((2, len(outcomes), len(QUANTITIES)), np.nan)
        values[:, :EAST] = templates[:, :EAST]
        positions = [moved(method.sky, *each[EAST:] / each[FREQUENCY]) for each in templates]
        values[:, EAST : EAST + 2] = np.reshape(positions, (-1, 2))
        two_f = np.where(loose, tracks.sum_2f, outcomes["two_f"][np.arange(len(outcomes)), outcomes["rung"]])
        values[timed], errors[timed], two_f[timed] = stored["values"], stored["errors"], stored["two_f"]
        coherence_time = np.where(loose, method.grid.t_drift, self.followed.coherence_times[outcomes["rung"]])
        coherence_time[timed] = stored["coherence_time"]
        open_gaps = np.full(len(outcomes), np.nan)
        open_gaps[timed] = stored["open_gaps"]
        columns = {
            "p_value": final_p_values(first_stage, outcomes["log_p"]),
            "first_stage_p_value": first_stage,
            "connected": ~loose,
            "coherence_time": coherence_time,
            "coherent_2f": two_f,
            "reference_time": np.full(len(outcomes), reference_time(method.grid)),
        }
        for n, name in enumerate(QUANTITIES):
            columns[name], columns[f"{name}_error"] = values[:, n], errors[:, n]
        valid = np.full((len(outcomes), 2), np.nan)
        valid[timed] = stored["valid"]
        owners = stored["glitch_candidate_id"]
        return pd.DataFrame(columns).assign(
            open_gaps=open_gaps,
            glitches=np.array([np.count_nonzero(owners == each) for each in tracks.identity], np.int64),
            valid_from=valid[:, 0],
            valid_until=valid[:, 1],
        )

    def glitch_table(self) -> pd.DataFrame:
        """Return the rows of glitches.csv."""
        stored = store.Store(self.timing)
        table = pd.DataFrame(stored["glitches"], columns=list(GLITCH))
        table.insert(0, "candidate_id", stored["glitch_candidate_id"])
        return table

    def warnings(self) -> list[str]:
        """Say which survivors' phases are not connected across a gap."""
        stored, timed = self._timed()
        if not len(numbers := timed[stored["open_gaps"] > 0]):
            return []
        return [
            f"a gap in the data is not bridged for candidate{'s' * (len(numbers) > 1)} {listed(numbers.tolist())}, "
            "since the count of cycles across it is in doubt. The ephemeris fits both sides with a free phase between "
            "them, and its errors allow for that."
        ]

    def variables(self) -> dict[str, store.Variable]:
        """Return the arrays of follow_up.zarr. A vetoed candidate's peak is NaN."""
        outcomes, (stored, timed) = self.followed.outcomes, self._timed()
        variables: dict[str, store.Variable] = {
            "candidate": (["candidate"], np.arange(len(outcomes)), ""),
            "candidate_id": (["candidate"], self.followed.tracks.identity, ""),
            "coherence_time": (["coherence_time"], self.followed.coherence_times, "s"),
            "two_f": (["candidate", "coherence_time"], outcomes["two_f"], ""),
            "degrees_of_freedom": (["candidate", "coherence_time"], outcomes["freedom"], ""),
        }
        maps = {
            "2f": (["fdot_step", "frequency_step"], ""),
            "frequency": (["frequency_step"], "Hz"),
            "fdot": (["fdot_step"], "Hz/s"),
        }
        for name, (dims, units) in maps.items():
            spread = np.full((len(outcomes), *stored.shape(f"peak_{name}")[1:]), np.nan, np.float32)
            spread[timed] = stored[f"peak_{name}"]
            variables[f"peak_{name}"] = ["candidate", *dims], spread, units
        return variables


def write_pars(folder: Path, method: Method, tables: Mapping[str, pd.DataFrame]) -> list[Path]:
    """Write par/candidate_N.par for each survivor of a follow-up, remove any others, and return the files."""
    files, target = [], method.search.target
    if method.search.follow_up:
        candidates, glitches = tables["candidates"], tables["glitches"]
        for number, row in candidates[candidates["vetoed_by"] == ""].to_dict("index").items():
            files.append(folder / "par" / f"candidate_{number}.par")
            own = glitches[glitches["candidate_id"] == row["candidate_id"]].to_dict("records")
            write_par(files[-1], row, (target and target.name) or method.search_name, own)
    for path in set(folder.glob("par/candidate_[0-9]*.par")) - set(files):
        path.unlink()
    return files
