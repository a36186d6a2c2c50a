"""Candidates that a hardware injection explains are flagged, and no others."""

import numpy as np
import pytest
from support import searched, small, table

from cwtrack.config import parse_config
from cwtrack.data.export import write_sfts
from cwtrack.data.inventory import Inventory
from cwtrack.planning.grids import Extent, method_for
from cwtrack.planning.hardware import injection_warning
from cwtrack.report.words import outcome
from cwtrack.results.reader import SearchResult
from cwtrack.runs import RUNS, hardware_injections

IN_O3 = 1_240_000_000
EPOCH = 751_680_013
#: Injection 6, written out here so that the table is checked too. It is louder than it was, to need few data.
SIXTH = {
    "ra": "23:55:00.228",
    "dec": "-65:25:21.45",
    "frequency": 148.7190257,
    "fdot": -6.73e-9,
    "reference_time": EPOCH,
    "h0": 2e-24,
    "cosi": 0.3,
}
SEARCH = {"t_drift": "2 h", "threshold": {"realisations": 50, "false_alarm": 0.05}}


def frequency_at(gps):
    return SIXTH["frequency"] + SIXTH["fdot"] * (gps - EPOCH)


def candidates(folder, signals, band, searches, from_files=True, **simulate):
    """Return each search's candidates in a simulation, which comes as SFT files so as to pass for real data."""
    config = small(signals, "4 d", simulate={"start": IN_O3} | simulate)
    if from_files:
        write_sfts(parse_config(config, folder).data, 1, (band[0] - 0.2, band[1] + 0.2), folder / "sfts")
        config["data"] = {"sfts": "sfts"}
    config["searches"] = {name: SEARCH | {"band": band} | keys for name, keys in searches.items()}
    searched(config, folder)
    return {name: SearchResult(folder / name).candidates for name in searches}


def test_an_injection_is_flagged_from_any_position_and_a_star_beside_it_is_not(tmp_path):
    injected = frequency_at(IN_O3)
    star = {"target": "Cas A", "h0": 5e-25, "frequency": injected + 0.025, "fdot": -1e-9}
    searches = {
        "named": {"target": "hardware injection 6"},
        "far": {"target": "Cas A"},
        "vetoed": {"target": "Cas A", "vetoes": "all"},
        "power": {"emission": "power", "t_drift": "auto"},
    }
    found = candidates(tmp_path, [SIXTH, star], [145.4, 145.48], searches)
    assert found["named"]["f_start"][0] == pytest.approx(frequency_at(IN_O3 + 3600), abs=1 / 14_400)
    for name, rows in found.items():
        loud = rows[rows["statistic"] > 3 * rows["threshold"]] if name != "power" else rows
        is_star = abs(loud["f_start"] - star["frequency"]) < 0.01
        assert set(loud["flagged_by"][~is_star]) == {"hardware injection 6"}, name
        assert set(loud["flagged_by"][is_star]) <= {""}, name
        assert is_star.any() or name == "power"


def test_a_star_that_only_crosses_an_injection_is_not_flagged(tmp_path):
    star = SIXTH | {"frequency": frequency_at(IN_O3) + 0.002, "fdot": -5e-8, "reference_time": IN_O3}
    searches = {"s": {"target": "pulsar 6", "t_drift": "30 min"}}
    best = candidates(tmp_path, [star], [145.4, 145.45], searches)["s"].iloc[0]
    assert best["f_end"] < frequency_at(IN_O3) - 0.01 < frequency_at(IN_O3) < best["f_start"]
    assert best["flagged_by"] == ""


@pytest.mark.parametrize(
    "keys",
    [{"from_files": False}, {"start": 1_300_000_000}, {"detectors": ["V1"]}],
    ids=lambda keys: next(iter(keys)),
)
def test_data_that_cannot_hold_an_injection_get_no_flag_and_a_warning(tmp_path, caplog, keys):
    frequency = frequency_at(keys.get("start", IN_O3))
    band = [round(frequency - 0.02, 2), round(frequency + 0.02, 2)]
    rows = candidates(tmp_path, [SIXTH], band, {"s": {"target": "pulsar 6"}}, **keys)["s"]
    assert rows["f_start"][0] == pytest.approx(frequency, abs=1e-3)
    assert set(rows["flagged_by"]) == {""}
    assert "do not hold hardware injection 6" in caplog.text


def test_a_lower_harmonic_on_an_injection_is_flagged(tmp_path):
    config = small([SIXTH], "2 d", simulate={"start": IN_O3})
    for band in ((145.2, 145.6), (290.6, 291.1)):
        write_sfts(parse_config(config, tmp_path).data, 1, band, tmp_path / f"sfts-{band[0]}")
    search = {"target": "pulsar 6", "emission": "dual-harmonic", "band": [290.84, 290.88], "t_drift": "1 h"}
    context = searched({"data": {"sfts": "sfts-*/*.sft"}, "searches": {"s": SEARCH | search}}, tmp_path)
    best = table(tmp_path, "candidates").iloc[0]
    assert best["f_start"] == pytest.approx(2 * frequency_at(IN_O3), abs=1e-3)
    assert best["flagged_by"] == "hardware injection 6"
    assert outcome(context.method("s"), SearchResult(tmp_path / "s")).endswith(
        "flagged by hardware injection 6."
    )


def test_a_binary_is_flagged_anywhere_in_the_band_of_its_orbit(tmp_path, caplog):
    # Its orbit of 2.35 light seconds and 23.3 h moves injection 16 by up to 41 mHz.
    signals = [{"target": "pulsar 16", "h0": 1e-24, "frequency": 234.567 + shift} for shift in (0.04, 0.06)]
    rows = candidates(tmp_path, signals, [234.59, 234.64], {"s": {"target": "pulsar 16"}})["s"]
    flags = rows.head(2).sort_values("f_start")["flagged_by"].tolist()
    assert flags == ["hardware injection 16", ""]
    assert "binary" in caplog.text


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({}, None),
        ({"band": [145.3, 145.4]}, "runs from 145.4326 to 145.4321 Hz"),
        ({"t_drift": "3 h"}, "at most 8619 s"),
        (
            {"tracker": "frequency-fdot", "t_drift": "12 h", "fdot": {"min": -2e-9, "max": 0}},
            "-6.73e-09 Hz/s",
        ),
        ({"tracker": "frequency-fdot", "t_drift": "12 h", "fdot": {"min": -1e-8, "max": 0}}, None),
    ],
)
def test_a_search_that_would_miss_its_injection_is_told_why(tmp_path, keys, warning):
    (tmp_path / "a.sft").touch()
    search = {"target": "pulsar 6", "band": [145.4, 145.5], "t_drift": "2 h"} | keys
    config = parse_config({"data": {"sfts": "a.sft"}, "searches": {"s": search}}, tmp_path)
    inventory = Inventory(1800.0, np.full(48, "H1"), IN_O3 + 1800.0 * np.arange(48), [(0, 10**6)])
    method = method_for("s", config.searches["s"], Extent(config.searches["s"].band), inventory)
    said = injection_warning(method, config.data, inventory)
    assert warning in said if warning else said is None


def test_each_run_has_its_own_injections():
    for run, count in {"O1": 15, "O2": 15, "O3": 18, "O4": 18}.items():
        middle = np.array([np.mean(RUNS[run])])
        assert sum(each.is_in(np.array(["L1"]), middle)[0] for each in hardware_injections()) == count


def test_the_o1_injection_is_found_by_name_and_flagged_from_afar(public_data, tmp_path):
    search = SEARCH | {"band": [108.850, 108.864], "t_drift": "50 h"}
    searches = {"named": search | {"target": "hardware injection 3"}, "far": search | {"target": "Vela Jr"}}
    searched({"data": {"sfts": str(public_data / "o1-pulsar3")}, "searches": searches}, tmp_path)
    best = table(tmp_path, "candidates", "named").iloc[0]
    assert best[["f_start", "f_end"]].tolist() == pytest.approx([108.8571594] * 2, abs=2 / 360_000)
    assert 4400 < best["sum_2f"] < 5000
    for name in searches:
        assert set(table(tmp_path, "candidates", name)["flagged_by"]) == {"hardware injection 3"}
