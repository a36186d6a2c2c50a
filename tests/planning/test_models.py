"""The noise, sensitivity and cost models, against LALSuite, the pipeline and the paper."""

from pathlib import Path

import numpy as np
import pytest
from support import searched, small, table

from cwtrack.cli.plan import make_plan
from cwtrack.config import parse_config
from cwtrack.data import sources
from cwtrack.data.export import write_sfts
from cwtrack.errors import InputError
from cwtrack.jobs.machine import Machine
from cwtrack.lalsuite.geometry import Detectors
from cwtrack.lalsuite.patterns import antenna_patterns
from cwtrack.planning.noise import NoiseLevels


def planned(**keys):
    return make_plan(parse_config(small(**keys), Path.cwd()), Machine())["searches"]["s"]


def test_quick_antenna_patterns_are_those_of_the_search():
    detector, start = np.array(["H1", "L1", "V1"] * 50), 1_238_166_018 + 200_003.0 * np.arange(150)
    exact = Detectors(detector, start, 1800.0).towards(2.0, -0.6)
    plus, cross = antenna_patterns(detector, start + 900, 2.0, -0.6)
    assert np.abs([plus - exact.a, cross - exact.b]).max() < 0.003


@pytest.mark.parametrize(("t_drift", "fdot", "published"), [("50 h", -1e-11, 2.4), ("1 h", -3e-8, 8.5)])
def test_the_papers_sensitivities(t_drift, fdot, published):
    roc = {"h0_eff": 1e-26, "fdot": fdot, "cosi": 0.72}
    plan = planned(duration="2000 h", t_drift=t_drift, statistic="score", roc=roc)
    assert plan["h0_eff"] * 1e26 == pytest.approx(published, rel=0.1)


@pytest.mark.parametrize(
    "keys",
    [
        {"statistic": "marginal", "t_drift": "2 h"},
        {"statistic": "log-likelihood", "t_drift": "3 h"},
        {"statistic": "marginal", "tracker": "frequency-fdot", "fdot": {"min": -3e-8, "max": -1e-8}},
        {"statistic": "log-likelihood", "emission": "power", "t_drift": "auto"},
    ],
)
def test_injections_find_the_planned_strain(tmp_path, keys):
    keys = keys | {"duration": "3 d", "subband": 0.1, "band": [151, 151.1]}
    strain = planned(**keys)["h0_eff"]
    roc = {"h0_eff": [0.7 * strain, 0.85 * strain, strain], "injections": 100}
    searched(small(**keys, threshold={"realisations": 200}, roc=roc), tmp_path)
    assert table(tmp_path, "sensitivity").h0_eff[0] / strain == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("statistic", ["marginal", "log-likelihood"])
def test_what_makes_a_search_less_sensitive(statistic, tmp_path):
    def strain(**keys):
        return planned(**{"duration": "20 d", "statistic": statistic} | keys)["h0_eff"] / 1e-26

    usual = strain()
    assert strain(simulate={"asd": 8e-24}) == pytest.approx(2 * usual)
    assert 1.25 < strain(simulate={"detectors": "H1"}) / usual < 1.5
    assert 1.15 < strain(duration="5 d") / usual < 2
    assert strain(t_drift="1 h") > usual < strain(threshold={"false_alarm": 1e-4})
    assert strain(band=[100, 200], threshold={"per": "search"}) > strain(band=[100, 200])
    assert strain(simulate={"asd": {"H1": 4e-24, "L1": 4e-21}}) == pytest.approx(
        strain(simulate={"detectors": "H1"}), rel=0.01
    )
    (tmp_path / "gap.txt").write_text(f"{1_238_166_018 + 5 * 86_400} {1_238_166_018 + 15 * 86_400}\n")
    gapped = planned(duration="20 d", statistic=statistic, data={"exclude": str(tmp_path / "gap.txt")})
    assert (gapped["segments"], gapped["live_segments"]) == (80, 40) and gapped["h0_eff"] / 1e-26 > usual


def levels_of_files(folder, simulate, data=None):
    made = parse_config(small(duration="10 h", simulate=simulate, data=data), folder)
    write_sfts(made.data, 1, (150, 156), folder / "sfts")
    config = parse_config(small() | {"data": {"sfts": "sfts"}}, folder)
    return NoiseLevels(config, sources.survey(config.data, 1))


def test_noise_is_estimated_from_sfts_in_spite_of_a_line(tmp_path):
    (tmp_path / "asd.txt").write_text("149 3e-24\n157 6e-24\n")
    simulate = {"asd": {"H1": "asd.txt", "L1": 1e-23}, "lines": [{"frequency": 152.5, "amplitude": 1e-24}]}
    noise, at = levels_of_files(tmp_path, simulate), np.array([150.5, 152.5, 155.5])
    assert np.sqrt(noise.psd("H1", at)) * 1e24 == pytest.approx(3 * 2 ** ((at - 149) / 8), rel=0.06)
    assert np.sqrt(noise.psd("L1", at)) * 1e24 == pytest.approx([10] * 3, rel=0.06)


def test_sfts_without_noise_are_refused(tmp_path):
    noise = levels_of_files(tmp_path, {"asd": 0}, {"noise": {"asd": 4e-24}})
    with pytest.raises(InputError, match=r"all zero.*data\.noise\.asd"):
        noise.asd(np.array([151.5]))


def test_planned_jobs_and_disk_are_those_of_a_run(tmp_path):
    config = small(duration="20 d", band=[151, 153])
    run, total = searched(config, tmp_path), make_plan(parse_config(config, tmp_path), Machine())["total"]
    assert total["jobs"] == len(run.plan.jobs)
    stored = sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file())
    assert total["disk"] == pytest.approx(stored, rel=0.1)


def test_dropped_tiles_and_the_whitened_data_count_only_up_to_the_scratch_space():
    tracker = {"tracker": "frequency-fdot", "transitions": "spin-down+wander"}
    keys = small(duration="20 d", band=[100, 200], target="Cas A", t_drift="12 h", **tracker)
    config = parse_config(keys, Path.cwd())
    kept, dropped = (make_plan(config, Machine(keep_tiles=keep, scratch_gb=5)) for keep in (True, False))
    assert dropped["total"]["disk"] < 5.1e9 < kept["searches"]["s"]["disk"] / 3
