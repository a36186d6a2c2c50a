"""The terms in which work is priced, and what a job costs besides its work.

Times are processor seconds, and sizes are bytes. Prices were measured on one x86-64 core, and validation/planning.py
checks their sums against whole runs.
"""

from typing import NamedTuple

#: Start-up of a job: the interpreter, its imports and the cached kernels.
START_SECONDS = 1.6
START_MEMORY = 300e6
#: A job's log, metadata and small outputs.
JOB_DISK = 20e3
#: A job shorter than this runs its tasks in threads of its own process, which start at once.
WORTH_PROCESSES = 20.0

#: These rules load no kernels, or have their imports counted in their own seconds, so they start in this share.
_LIGHT_RULES = ("geometry", "publish", "drop", "join", "report")
_LIGHT_START = 0.4
#: A follow-up with no more workers than this also uses threads, since its kernels leave the interpreter free.
_FEW_THREADS = 4
#: The time of Snakemake's main process, and what each job adds to it.
_SNAKEMAKE_START = 2.5
_SNAKEMAKE_JOB = 0.05


class Cost(NamedTuple):
    """The cost of some work, without the start-up of the job that does it. Memory is that of one worker."""

    seconds: float
    memory: float = 0.0
    disk: float = 0.0


class Work(NamedTuple):
    """Some work of a stage, in tasks of like time. If it has a name, its results are stored and jobs can share it."""

    name: str
    seconds: float
    memory: float
    tasks: int


def in_threads(stage: str, workers: int, seconds: float) -> bool:
    """Tell whether threads do a job's tasks sooner than processes would."""
    return workers == 1 or seconds < WORTH_PROCESSES or (stage == "follow_up" and workers <= _FEW_THREADS)


def start_up(stage: str, workers: int, seconds: float) -> float:
    """Return the time to start a job of so many `seconds`, and its Dask scheduler and workers."""
    if stage in _LIGHT_RULES:
        return _LIGHT_START * START_SECONDS
    if in_threads(stage, workers, seconds):
        return START_SECONDS
    return START_SECONDS * (2 + workers)


def snakemake_seconds(jobs: int) -> float:
    """Return the time of the main process."""
    return _SNAKEMAKE_START + _SNAKEMAKE_JOB * jobs
