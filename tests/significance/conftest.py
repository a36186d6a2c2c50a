"""Lets these tests import validation/noise_sfts.py, and none of the scripts beside it."""

import importlib.util
import sys
from pathlib import Path

spec = importlib.util.spec_from_file_location(
    "noise_sfts", Path(__file__).parents[2] / "validation/noise_sfts.py"
)
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])
