"""The summary tables as LaTeX."""

import re

import numpy as np
import pandas as pd

from cwtrack.report.summary import SURVIVORS, write_summary


def test_latex_has_the_numbers_and_a_user_s_text_stays_text(tmp_path):
    rows = [
        ("g_1+2", 0, 166.123456789, -1.2344e-8, 412.31, 4.96e-26, 1, 3e-40, r"50% \input{x} & $y^2$ #~"),
        ("b", 12, 20.5, -3e-10, np.nan, np.nan, 0, 0.0123, ""),
    ]
    csv, tex = write_summary(tmp_path / "t", pd.DataFrame(rows, columns=list(SURVIVORS)), SURVIVORS)
    first, second = (
        [cell.strip() for cell in re.split(r"(?<!\\)&", line)] for line in tex.read_text().split("\n")[4:6]
    )
    assert first[:4] == [r"g\_1+2", "$0$", "$166.123457$", r"$-1.234 \times 10^{-8}$"]
    assert first[4:8] == ["$412.3$", r"$5.0 \times 10^{-26}$", "$1$", "$<10^{-10}$"]
    assert first[8] == r"50\% \textbackslash{}input\{x\} \& \$y\textasciicircum{}2\$ \#\textasciitilde{} \\"
    assert second[4:8] == ["--", "--", "$0$", "$0.012$"]
    assert pd.read_csv(csv).f_start[0] == 166.123456789
