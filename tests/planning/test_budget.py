"""What a budget buys."""

import itertools
import json
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from support import saved, small

from cwtrack.cli import main
from cwtrack.config import parse_config
from cwtrack.data import sources
from cwtrack.errors import InputError
from cwtrack.first_stage.patches.prices import sweep_costs
from cwtrack.method import cover_of
from cwtrack.planning.budget import RESERVE, whole_seconds
from cwtrack.planning.noise import NoiseLevels
from cwtrack.planning.resolve import resolve
from cwtrack.planning.sensitivity import Sensitivity
from cwtrack.tracking.peaks import Peaks
from cwtrack.tracking.sieve import Sieve
from cwtrack.tracking.sweep import Wanted, sweep

YOUNG = {"duration": "90 d", "target": "Cas A", "t_drift": "auto"}
#: The search of benchmarks/patches.py, and what its planes and its tracking took for each cell on a Zen 3.
BENCHMARKED = {
    "duration": "183 d",
    "target": {"name": "Cas A", "age": "300 yr"},
    "t_drift": "5 d",
    "tracker": "frequency-fdot",
    "fdot": {"max": 0},
    "braking_index": [2, 5],
}
PLANE_SECONDS, TRACKING_SECONDS = 1.82e-9, 0.84e-9
#: The processor that budgets are for is so many times faster.
SPEED = 1.7


def bought(**keys):
    """Return a search, its planned time and its planned depth."""
    config = parse_config(small(**YOUNG | keys), Path.cwd())
    inventory = sources.survey(config.data, config.seed)
    method = resolve(config, inventory)["s"]
    depth = Sensitivity(method, inventory, NoiseLevels(config, inventory)).depth()
    return method, whole_seconds(method, config.data, inventory), depth


def work_done(method):
    """Walk through a deep search's real strips and patches without any data, and count their cells and reads."""
    done = Counter()

    def counted(sieve, spectra, patch, searched, floor):
        tracker = sieve.tracker
        reads = method.grid.segments + 3 * tracker.templates.joints  # A joint reads three rows.
        done["reads"] += reads * np.diff(searched.clip(0, len(patch.bins))).sum()
        for group in tracker.templates.groups(patch.members):
            window = tracker.window(patch._replace(members=group))
            done["cells"] += np.sum(np.diff(window.bins) * np.diff(window.cells))
        return Peaks.joined([]), 1.0

    no_data = SimpleNamespace(spectra=lambda windows: [[]])
    with mock.patch.object(Sieve, "estimates", counted):
        for cover in (cover_of(method, subband) for subband in method.subbands):
            sweep(cover, no_data, cover.rows, Wanted(1))
    return done


@pytest.fixture(scope="module")
def read_seconds():
    """Tracking's time goes with what the templates read, and a cell has more of them in a longer run."""
    done = work_done(bought(**BENCHMARKED)[0])
    return TRACKING_SECONDS * done["cells"] / done["reads"]


@pytest.mark.parametrize(
    ("budget", "keys"),
    [(120, {}), (240, {"duration": "183 d"}), (1500, {"duration": "183 d"}), (1200, {"band": [151, 161]})],
)
def test_a_budget_is_never_overspent(budget, keys, read_seconds):
    """The first stage is most of a budget. Its real work, at its benchmarked cost, replaces the planner's model."""
    method, planned, _ = bought(budget=f"{budget} s", **keys)
    modelled = sum(cost.seconds for cost in sweep_costs(method))
    done = work_done(method)
    counted = (PLANE_SECONDS * done["cells"] + read_seconds * done["reads"]) / SPEED
    assert counted > budget / 3
    assert planned - modelled + counted <= budget


def test_a_budget_little_above_the_least_is_spent_about_as_well_as_by_any_choice_made_by_hand():
    """Here most of the time is fixed, and the choice is about the little that is left."""
    keys = BENCHMARKED | {"threshold": {}}
    by_hand = [
        bought(**keys | {"t_drift": f"{hours} h", "follow_up": leads})[1:]
        for hours, leads in itertools.product([40, 50, 60, 70], [100, 1000])
    ]
    least = min(seconds for seconds, _ in by_hand)
    for allowed in least * np.array([1.02, 1.05, 1.1, 1.2]):
        _, seconds, depth = bought(**keys | {"t_drift": "auto", "budget": f"{allowed / (1 - RESERVE)} s"})
        assert seconds <= allowed
        assert depth > 0.99 * max(depth for seconds, depth in by_hand if seconds <= allowed)


def test_more_time_buys_more_depth():
    budgets = [60, 240, 1500]
    methods, seconds, depths = zip(*(bought(budget=f"{budget} s") for budget in budgets), strict=True)
    assert all(planned <= budget for planned, budget in zip(seconds, budgets, strict=True))
    assert depths[0] < depths[1] < depths[2]
    assert methods[2].search.tracker == "frequency-fdot" and methods[2].search.follow_up


def test_no_search_of_a_plain_scan_is_deeper_within_the_budget():
    _, _, depth = bought(budget="240 s")  # of which 40 s are kept back
    scan = [
        bought(tracker="frequency-fdot", t_drift=f"{days} d", follow_up=leads, threshold={})[1:]
        for days, leads in itertools.product([1, 2, 4, 6, 9], [100, 10_000, 1_000_000])
    ]
    fitting = [own for seconds, own in scan if seconds <= 200]
    assert 0 < len(fitting) < len(scan) and depth > 0.99 * max(fitting)


def test_what_the_config_gives_is_kept():
    method, seconds, _ = bought(budget="10 min", t_drift="2 d", follow_up=500)
    assert (method.grid.t_drift, method.search.follow_up.per_hertz) == (172_800, 500) and seconds <= 600
    method, _, _ = bought(budget="10 min", tracker="frequency", follow_up=False)
    assert method.search.tracker == "frequency" and not method.search.follow_up


def test_a_wider_band_shares_the_budget():
    narrow, wide = (bought(budget="20 min", band=[151, top]) for top in (152, 171))
    assert wide[1] <= 1200 and wide[0].grid.t_drift < narrow[0].grid.t_drift


def test_a_budget_that_buys_nothing_is_refused_with_the_mend():
    with pytest.raises(InputError, match=r"budget: the cheapest search takes .* Raise the budget"):
        bought(budget="1 min", band=[100, 400])


def test_without_a_budget_nothing_is_chosen():
    search = bought()[0].search
    assert (search.tracker, search.follow_up, search.threshold) == ("frequency", None, None)


def test_the_budget_that_init_offers_is_planned_and_plotted(tmp_path, capsys):
    assert main(["init", str(tmp_path)]) == 0 and "budget" in capsys.readouterr().out
    config = tmp_path / "config.yaml"
    assert main(["plan", str(config), "--json", "--plots", str(tmp_path)]) == 0
    own = json.loads(capsys.readouterr().out)["searches"]["cas-a"]
    *others, chosen = own["depth_by_budget"]
    assert chosen["depth"] == own["depth"] == pytest.approx(4e-24 / own["h0"], rel=0.01)
    assert chosen["processor_time"] <= own["budget"] == 120 and others[-1]["depth"] >= chosen["depth"]
    assert (tmp_path / "cas-a.png").exists()


@pytest.mark.parametrize(("error", "warns"), [("0.1 arcsec", False), ("3 arcmin", True)])
def test_an_uncertain_position_gets_a_warning(error, warns, tmp_path, capsys):
    config = small(**YOUNG | {"target": {"name": "Cas A", "position_error": error}, "follow_up": True})
    assert main(["plan", str(saved(config, tmp_path / "config.yaml")), "--json"]) == 0
    assert ("limits coherence" in "".join(json.loads(capsys.readouterr().out)["warnings"])) == warns


def test_a_budget_weighs_sky_points_against_the_length_of_segments(tmp_path, capsys):
    def planned(error, **search):
        target = {"name": "DA 530", "age": "5 kyr", "position_error": error}
        config = small(duration="183 d", **{"target": target, "t_drift": "auto", "budget": "3 min"} | search)
        assert main(["plan", str(saved(config, tmp_path / "config.yaml")), "--json"]) == 0
        plan = json.loads(capsys.readouterr().out)
        return plan["searches"]["s"] | {"warnings": "".join(plan["warnings"])}

    point, circle, degree = planned("2 arcsec"), planned("697 arcsec"), planned("1 deg")
    assert 1 == point["sky_points"] < circle["sky_points"] < degree["sky_points"]
    assert point["t_drift"] > circle["t_drift"] > degree["t_drift"]
    assert point["depth"] > circle["depth"] > degree["depth"]
    assert "Earth's turning" not in circle["warnings"]
    assert "Earth's turning" in planned("3 deg")["warnings"]
    on_tiles = planned("697 arcsec", t_drift="10 d", tracker="frequency-fdot", statistic="score", budget=None)
    assert "only near the middle" in on_tiles["warnings"]
    assert planned("2 arcsec", stars="restless")["depth"] < point["depth"]
