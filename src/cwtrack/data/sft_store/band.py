"""Which frequencies of the strain are kept as SFTs."""

import math

from cwtrack.config import Config
from cwtrack.data.blocks import DOPPLER, WINGS, block_width
from cwtrack.data.inventory import BinRange, Inventory, merged
from cwtrack.errors import InputError

#: Local strain is kept at all frequencies if that takes at most so many bytes.
_WHOLE_BYTES = 5e9
#: Bands are rounded outwards to multiples of this (Hz), so that a search near an earlier one finds its SFTs.
_STEP = 5.0
#: SFT bins beside `gwosc.band`, so that a search of just that band has the wings of its F-statistic and median.
_MARGIN = 4 * WINGS


def kept_bins(config: Config, inventory: Inventory, whole: BinRange) -> list[BinRange]:
    """Return the ranges of bins to store, out of the `whole` range that the strain gives."""
    t_sft = inventory.t_sft
    gwosc = config.data.gwosc
    automatic = [name for name, search in config.searches.items() if search.band == "auto"]
    if gwosc and gwosc.band:
        low, high = gwosc.band
        bands = [(low * (1 - DOPPLER) - _MARGIN / t_sft, high * (1 + DOPPLER) + _MARGIN / t_sft)]
    elif gwosc and automatic:
        raise InputError(
            f"searches.{automatic[0]}.band: auto chooses among the frequencies that are downloaded. "
            "Give those as data.gwosc.band, as in band: [20, 1000]."
        )
    elif automatic or (not gwosc and 8 * (whole[1] - whole[0]) * inventory.start.size <= _WHOLE_BYTES):
        return [whole]
    else:
        bands = _searched_bands(config, t_sft, inventory.span)
    wanted = [(math.floor(low * t_sft), math.ceil(high * t_sft)) for low, high in bands]
    clipped = [(max(first, whole[0]), min(stop, whole[1])) for first, stop in wanted]
    # Where no search meets the strain, the whole range lets the planner say what the data cover.
    return merged([(first, stop) for first, stop in clipped if first < stop]) or [whole]


def _searched_bands(config: Config, t_sft: float, span: tuple[float, float]) -> list[tuple[float, float]]:
    """Return the bands (Hz) that the searches read: their whole blocks, and one more each side for the wings."""
    width = block_width(t_sft)
    wings = width + (config.data.noise.window // 2) / t_sft
    bands = []
    for search in config.searches.values():
        assert search.band != "auto"
        bottom, top = search.track_band(search.band, span)
        for share in (1.0, 0.5) if search.emission == "dual-harmonic" else (1.0,):
            low = math.floor(share * bottom / width) * width * (1 - DOPPLER) - wings
            high = math.ceil(share * top / width) * width * (1 + DOPPLER) + wings
            bands.append((math.floor(low / _STEP) * _STEP, math.ceil(high / _STEP) * _STEP))
    return bands
