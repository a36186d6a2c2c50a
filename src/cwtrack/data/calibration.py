"""The frequencies at which the data are calibrated strain.

A filter weakens signals as much as it weakens the noise. Where one acts, the low noise level would pass for
a sensitive detector, and any strain quoted from it would be too small.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cwtrack.config import Data
    from cwtrack.data.inventory import Inventory

DEFAULT_HIGH_PASS = 7.0  # Hz
#: From this multiple of its corner up, the high-pass filter takes under 1% of the power.
_ABOVE_CORNER = 1.3
#: GWOSC downsamples with scipy.signal.decimate, whose pass band ends at this share of the Nyquist frequency.
_BELOW_NYQUIST = 0.8
#: Where each detector's calibration ends (Hz), from GWOSC's technical details of O1 and O3.
_CALIBRATED_TO = {"H1": 5000.0, "L1": 5000.0}


def trusted_band(data: Data, inventory: Inventory) -> tuple[float, float]:
    """Return the band (Hz) in which a sensitivity or a limit may be quoted; (0, inf) if no filter is known.

    The band is empty, with its ends equal, if the high-pass filter reaches the anti-alias roll-off.
    """
    if not data.strain:
        return 0.0, math.inf
    low = _ABOVE_CORNER * (data.high_pass or DEFAULT_HIGH_PASS)
    nyquist = inventory.coverage[-1][1] / inventory.t_sft
    ends = [_CALIBRATED_TO.get(name, math.inf) for name in set(inventory.detector.tolist())]
    return low, max(low, min(_BELOW_NYQUIST * nyquist, *ends))
