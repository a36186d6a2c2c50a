"""The cores, memory and time that a job asks for. Memory and time double at each retry."""

import math

from cwtrack.jobs.cost import START_MEMORY
from cwtrack.jobs.machine import Machine
from cwtrack.jobs.plan import Job

#: Beside a cluster job run two Snakemake processes, which count against its memory.
_SNAKEMAKE_MEMORY = 300e6
_SPARE_MINUTES = 10
_TIME_MARGIN = 3


def workers(job: Job, machine: Machine) -> int:
    """Return the number of Dask workers that the job can keep busy."""
    return max(1, min(job.tasks, machine.workers))


def threads(job: Job, machine: Machine) -> int:
    """Return the cores of the job's own allocation."""
    return workers(job, machine) if machine.dask in ("auto", "local") else 1


def worker_mb(job: Job, attempt: int) -> int:
    """Return the memory of one Dask worker that is a SLURM job of its own."""
    return math.ceil(2 ** (attempt - 1) * (2 * START_MEMORY + job.memory) / 1e6)


def mem_mb(job: Job, machine: Machine, attempt: int) -> int:
    """Return the memory of the job's own allocation."""
    own = (START_MEMORY + job.memory) * threads(job, machine) + START_MEMORY * (job.tasks > 1)
    return 2 ** (attempt - 1) * math.ceil((own + _SNAKEMAKE_MEMORY) / 1e6)


def minutes(job: Job, machine: Machine, attempt: int) -> int:
    """Return the job's time limit. One whose workers must queue may have to do with a few of them."""
    sure = workers(job, machine)
    if job.tasks > 1 and machine.dask not in ("auto", "local"):
        sure = math.ceil(sure / 4)
    seconds = job.seconds * (machine.slowness or 1.0)
    return 2 ** (attempt - 1) * math.ceil(_SPARE_MINUTES + _TIME_MARGIN * seconds / sure / 60)
