"""Settings for a process of a run, made before it imports anything large."""

import atexit
import gc
import os
import tempfile
from pathlib import Path

import platformdirs

#: Stands in for a home folder that is missing or read-only. It is relative to the results folder.
SPARE_CACHE = Path("work/cache")
#: The C library keeps freed arrays of up to so many bytes for the next ones. It would come to this size by itself,
#: but only after freeing one as large. Until then each small patch pays a quarter of its time for fresh pages.
_REUSED_BYTES = 32 * 2**20


def prepare_process() -> None:
    """Leave the parallel work to Snakemake and Dask, and seldom search for garbage.

    Most of a short process is imports. Searching their objects, then and at exit, finds nothing.
    """
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(_REUSED_BYTES))  # These reach its children.
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2 * _REUSED_BYTES))
    # Large pages make fresh memory cheaper, where Linux gives them only to those who ask.
    os.environ.setdefault("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1")
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _is_writable(folder: Path) -> bool:
    if not folder.is_absolute():  # The user has no home at all.
        return False
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def find_caches(results: Path) -> None:
    """Keep compiled kernels and Matplotlib's fonts in the results folder, if this host's home cannot hold them.

    Otherwise every job would make them anew.
    """
    if not _is_writable(platformdirs.user_cache_path("cwtrack")):
        for variable, name in (("NUMBA_CACHE_DIR", "kernels"), ("MPLCONFIGDIR", "matplotlib")):
            os.environ.setdefault(variable, str(results.resolve() / SPARE_CACHE / name))
