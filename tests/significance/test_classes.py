"""Which sub-bands share noise runs, where the data differ across the band."""

import numpy as np
import pytest
from noise_sfts import ASD, START, T_SFT
from support import CAS_A, searched, table

from cwtrack.lalsuite.fake_data import write_sft_file
from cwtrack.significance import classes


def search(folder, factor, **options):
    """Search 150-154 Hz of 24 h of noise, of which L1's is multiplied by factor(sft, frequency)."""
    rng, frequency, sft = np.random.default_rng(0), 149 + np.arange(6 * T_SFT) / T_SFT, np.arange(48)
    for name in ("H1", "L1"):
        values = rng.normal(0, ASD * np.sqrt(T_SFT) / 2, (len(sft), 2 * len(frequency))).view(complex)
        values *= factor(sft[:, None], frequency) if name == "L1" else 1
        write_sft_file(
            folder / f"{name}.sft", name, START + T_SFT * sft, T_SFT, 149 * T_SFT, values.astype("c8")
        )
    own = {"target": CAS_A, "band": [150, 154], "t_drift": "1800 s", "statistic": "log-likelihood"}
    own |= {"subband": 0.1, "threshold": {"realisations": 60, "false_alarm": 0.1}} | options
    run = searched({"seed": 1, "data": {"sfts": str(folder / "*.sft")}, "searches": {"s": own}}, folder)
    rows = table(folder, "thresholds").assign(p_value=table(folder, "subbands")["p_value"])
    return rows, [text for text in run.thresholds("s").warnings() if "fits poorly" not in text]


def without_l1(sft, frequency):
    return np.where(abs(frequency - 152.5) < 0.3, np.nan, 1)


def test_even_noise_has_one_class_and_no_warning(tmp_path):
    rows, warnings = search(tmp_path, lambda sft, frequency: 1)
    assert rows["null"][:-1].nunique() == 1  # The band's end cuts the last one's halo.
    assert rows["null_mismatch"].max() <= classes.ALIKE and not warnings


def test_a_block_without_a_detector_has_its_own_null_and_its_edge_a_warning(tmp_path):
    rows, warnings = search(tmp_path, without_l1)
    inside = rows[rows["f_min"].between(151.95, 152.85)]
    assert inside["null_mean"].max() < rows["null_mean"][0] - 48  # It has 96 fewer degrees of freedom.
    assert abs(inside["p_value"].mean() - 0.5) < 4 * np.sqrt((1 / len(inside) + 1 / 60) / 12)
    # Tracks that end just below 153 Hz may come from above it, where both detectors are.
    assert rows["threshold"][29] == rows["threshold"][0]
    assert len(warnings) == 1 and "152.9-153 Hz" in warnings[0]


def test_a_detector_of_little_weight_still_counts_for_its_degrees_of_freedom(tmp_path):
    rows, _ = search(tmp_path, lambda *at: 5 * without_l1(*at), emission="power")
    assert rows["null_mean"][25] < rows["null_mean"][0] - 36


@pytest.mark.parametrize("most", [2, 4])
def test_running_out_of_classes_is_told(most, tmp_path, monkeypatch):
    def fewer_sfts_in_each_block(sft, frequency):
        return np.where((abs(frequency % 1 - 0.5) < 0.3) & (sft < 10 * (frequency // 1 - 150)), np.nan, 1)

    monkeypatch.setattr(classes, "MOST_CLASSES", most)
    rows, warnings = search(tmp_path, fewer_sfts_in_each_block, subband=1)
    assert (rows["null_mismatch"].max() > classes.ALIKE) == (most == 2)
    assert any("sets of noise runs" in text for text in warnings) == (most == 2)
