"""A stage's results may change only together with its version in `cwtrack.algorithms`.

After raising a version, run this file as a script to put the new results on record.
"""

import json
import sys
import tempfile
from pathlib import Path

import lalpulsar
import numpy as np
import pandas as pd
import pytest

from cwtrack.algorithms import ALGORITHMS, version_of
from cwtrack.config import parse_config
from cwtrack.run.work.direct import run_here
from cwtrack.store import Store

RECORD = Path(__file__).with_name("algorithms.json")
START = 1_238_166_018
#: Processors round differently, and that may tip a choice between two nearly equal tracks of noise.
TOLERANCE = 1e-3


def _configs(folder):
    """Yield small runs that together take every stage through its main branches."""
    from gwpy.timeseries import TimeSeries

    (folder / "lines.txt").write_text("151.08 0 0 1 1 0.002 0.002\n")
    simulate = {
        "duration": "3 d",
        "asd": {"H1": 4e-24, "L1": 6e-24},
        "signals": [{"h0": 8e-25, "cosi": 0.3, "frequency": 151.05, "fdot": -1e-9}],
        "lines": [
            {"frequency": 151.15, "amplitude": 3e-24, "detectors": "H1"},
            {"frequency": 151.25, "amplitude": 5e-25, "wander": 2e-4},
        ],
    }
    plain = {"target": "Cas A", "band": [151, 151.3], "subband": 0.1, "t_drift": "1 h"}
    stages = {
        "threshold": {"false_alarm": 0.2, "realisations": 40},
        "roc": {"h0_eff": [2e-25, 4e-25], "injections": 8},
        "vetoes": "all",
    }
    limits = {"upper_limits": {"injections": 10, "subbands": 1, "confidence": 0.7}}
    fdot = {"tracker": "frequency-fdot", "t_drift": "12 h", "fdot": {"min": -3e-9, "max": 0}}
    searches = {
        "marginal": plain | stages | limits,
        "score": plain | stages | {"statistic": "score", "transitions": "spin-down+wander"},
        "power": plain | stages | {"emission": "power", "statistic": "log-likelihood"},
        "fdot": plain | stages | fdot | {"transitions": "spin-down+wander"},
        "patches": plain | stages | limits | fdot | {"leading_tracks": 50},
    }
    yield {"seed": 1, "data": {"simulate": simulate, "lines": {"L1": "../lines.txt"}}, "searches": searches}

    strain = np.random.default_rng(0).standard_normal(64 * 7200) * 2e-23
    strain[100_000] += 1e-19
    TimeSeries(strain, t0=START, sample_rate=64, name="H1:STRAIN").write(folder / "H.hdf5")
    search = {"target": "Cas A", "band": [20, 20.5], "t_drift": "20 min"} | stages | limits
    yield {"data": {"strain": "../H.hdf5", "t_sft": 300, "window": "hann"}, "searches": {"hann": search}}

    searches = {
        "followed": plain | stages | limits | fdot | {"follow_up": 300},
        "dual": plain | stages | {"emission": "dual-harmonic", "follow_up": 100},
    }
    yield {"seed": 1, "data": {"simulate": simulate}, "searches": searches}


def _arrays(rule, path):
    """Yield the numbers of a job's output, by name."""
    if path.suffix == ".zarr":
        stored = Store(path)
        names = json.loads((path / "zarr.json").read_text())["consolidated_metadata"]["metadata"]
        yield from ((name, stored[name]) for name in sorted(names) if name != "findings")
        return
    record = json.loads(path.read_text())
    if rule == "sfts":
        files = [path.parents[2] / name for name in record["files"] if name.endswith(".sft")]
        catalog = lalpulsar.SFTdataFind(";".join(map(str, files)), None)
        sfts = lalpulsar.LoadSFTs(catalog, -1, -1)
        yield "bins", np.array([sft.data.data for sft in sfts.data])
        return
    tables = [
        pd.read_csv(path.parents[2] / name) for name in record.get("files", ()) if name.endswith(".csv")
    ]
    for table in tables if rule == "publish" else [pd.DataFrame(record["table"])]:
        numbers = table.drop(columns="candidate_id", errors="ignore").select_dtypes("number")
        yield from ((name, column.to_numpy()) for name, column in numbers.items())


def _digest(values):
    """Return the size and root mean square of an array, and its projection on a fixed direction over that."""
    values = np.nan_to_num(np.abs(values) if np.iscomplexobj(values) else values, posinf=0, neginf=0)
    values = values.astype(float).ravel()
    scale = np.sqrt(np.sum(values**2) / max(values.size, 1)) or 1.0
    direction = np.cos(np.arange(values.size) ** 2 * 0.618) / np.sqrt(max(values.size, 1))
    return [values.size, float(f"{np.log(scale):.6f}"), float(f"{direction @ values / scale:.6f}")]


def results(folder):
    """Return, for each stage, a digest of each of its arrays."""
    found = {stage: {} for stage in ALGORITHMS}
    for number, config in enumerate(_configs(folder)):
        own = folder / str(number)
        own.mkdir()
        for job in run_here(parse_config(config, own), own).plan.jobs.values():
            if job.rule in ALGORITHMS:
                for n, (name, values) in enumerate(_arrays(job.rule, own / job.output)):
                    key = f"{number} {job.search or job.spec.get('recipe', {}).get('sweep', '')} {n} {name}"
                    found[job.rule][key] = _digest(values)
    return found


def changed(found, recorded):
    """Return the names of the arrays that differ."""
    return [
        name
        for name in sorted(found.keys() | recorded.keys())
        if not np.allclose(found.get(name, np.nan), recorded.get(name, np.nan), rtol=0, atol=TOLERANCE)
    ]


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return results(tmp_path_factory.mktemp("algorithms"))


def test_results_change_only_with_their_stages_version(found):
    record = json.loads(RECORD.read_text())
    for stage in ALGORITHMS:
        assert found[stage]
        assert record[stage]["version"] == version_of(stage), f"Record the new results: python {__file__}"
        assert not changed(found[stage], record[stage]["results"]), f"Raise ALGORITHMS[{stage!r}]."


def test_a_small_change_in_one_array_is_noticed():
    values = np.random.default_rng(0).exponential(size=100_000)
    assert changed({"a": _digest(values)}, {"a": _digest(1.003 * values)})
    assert changed({"a": _digest(values)}, {"a": _digest(np.roll(values, 1))})


def _record():
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    with tempfile.TemporaryDirectory() as folder:
        for stage, own in results(Path(folder)).items():
            before = (
                record[stage]["results"] if record.get(stage, {}).get("version") == version_of(stage) else {}
            )
            if names := [name for name in changed(own, before) if name in before]:
                sys.exit(f"The results of {stage} have changed ({names[0]}), so raise its version first.")
            record[stage] = {"version": version_of(stage), "results": own | before}
    lines = (f"{json.dumps(stage)}: {json.dumps(each)}" for stage, each in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    _record()
