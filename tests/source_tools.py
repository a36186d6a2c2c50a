"""What the tests of the three sources share."""

import struct

import lal
import lalpulsar
import numpy as np

from cwtrack.config import parse_config
from cwtrack.data import sources
from cwtrack.lalsuite.ephemeris import ephemerides

T0 = 1_238_166_018
SEARCH = {"target": {"ra": "6.12 rad", "dec": "1.03 rad"}, "band": [151, 152], "t_drift": "50 h"}


def data_of(folder, **keys):
    return parse_config({"data": keys, "searches": {"a": SEARCH}}, folder).data


def read(data, inventory, first, stop, rows=None, seed=1):
    low, high = rows or (0, inventory.start.size)
    out = np.full((high - low, stop - first), np.inf, np.complex64)
    sources.read(data, seed, inventory, low, high, [(first, stop)], [out])
    return out


def distance(found, expected):
    """The relative L2 difference, in float64 since squared strain underflows float32."""
    found, expected = np.asarray(found, complex), np.asarray(expected, complex)
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def _shift(crc):
    for _ in range(8):
        crc = (crc >> 1) ^ (0xD800000000000000 * (crc & 1))
    return crc


_TABLE = [_shift(byte) for byte in range(256)]


def slow_crc(raw):
    crc = 2**64 - 1
    for byte in raw:
        crc = (crc >> 8) ^ _TABLE[(crc ^ byte) & 255]
    return crc


def sft_bytes(start, first_bin, bins, detector="H1", t_sft=1800.0, order="<", version=3, comment=b""):
    """One SFT, put together from the format's specification."""
    comment += b"\0" * (8 - len(comment) % 8) if comment else b""
    body = comment + np.asarray(bins, order + "c8").tobytes()
    before = (version, int(start), round(start % 1 * 1e9), t_sft, first_bin, len(bins))
    after = (detector.encode(), int(version == 3), len(comment))
    header = struct.Struct(order + "diidiiQ2sHi")
    return header.pack(*before, slow_crc(header.pack(*before, 0, *after) + body), *after) + body


def lal_sfts(pattern):
    """The start times, first bin and bins that LALSuite reads from one detector's files."""
    sfts = lalpulsar.LoadSFTs(lalpulsar.SFTdataFind(str(pattern), None), -1, -1)
    first = round(sfts.data[0].f0 / sfts.data[0].deltaF)
    return [float(s.epoch) for s in sfts.data], first, np.array([s.data.data for s in sfts.data])


def lal_geometry(detector, times, ra, dec, psi, reference):
    """Barycentric seconds after `reference`, F+ and Fx at GPS `times`, each computed afresh."""
    site = lal.cached_detector_by_prefix[detector]
    source, earth, emission = lalpulsar.BarycenterInput(), lalpulsar.EarthState(), lalpulsar.EmissionTime()
    source.site, source.alpha, source.delta, source.dInv = site, ra, dec, 0.0
    source.site.location = site.location / lal.C_SI
    rows = []
    for time in times:
        source.tgps = gps = lal.LIGOTimeGPS(float(time))
        lalpulsar.BarycenterEarth(earth, gps, ephemerides())
        lalpulsar.Barycenter(emission, source, earth)
        patterns = lal.ComputeDetAMResponse(site.response, ra, dec, psi, lal.GreenwichMeanSiderealTime(gps))
        rows.append((time - reference + emission.deltaT, *patterns))
    return np.array(rows).T


def lal_two_f(pattern, signal, reference, asd):
    """LALSuite's 2F of a signal's own template, for a known noise level, or with None its running median."""
    catalog = lalpulsar.SFTdataFind(str(pattern), None)
    options = lalpulsar.FstatOptionalArgs(lalpulsar.FstatOptionalArgsDefaults)
    options.FstatMethod, options.Dterms = lalpulsar.FMETHOD_DEMOD_GENERIC, 100
    if asd is not None:
        floor = lalpulsar.MultiNoiseFloor()
        floor.length = lalpulsar.CountIFOsInCatalog(catalog)
        floor.sqrtSn[: floor.length] = asd
        options.assumeSqrtSX = floor
    low, high = lalpulsar.CWSignalCoveringBand(
        lal.LIGOTimeGPS(reference), lal.LIGOTimeGPS(reference + 3e5), _spin_range(signal, reference), 0, 0, 0
    )
    setup = lalpulsar.CreateFstatInput(catalog, low, high, 0, ephemerides(), options)
    doppler = lalpulsar.PulsarDopplerParams()
    doppler.Alpha, doppler.Delta, doppler.refTime = signal.target.ra, signal.target.dec, reference
    doppler.fkdot[:4] = signal.frequency, signal.fdot, signal.fddot, signal.fdddot
    results = lalpulsar.FstatResults()
    lalpulsar.ComputeFstat(results, setup, doppler, 1, lalpulsar.FSTATQ_2F)
    return float(results.twoF[0])


def _spin_range(signal, reference):
    spins = lalpulsar.PulsarSpinRange()
    spins.refTime = reference
    spins.fkdot[:4] = signal.frequency, signal.fdot, signal.fddot, signal.fdddot
    return spins
