"""The settings that belong to a machine. They come from the profile's `config`, and change no result."""

import difflib
import math
import re
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from cwtrack.errors import InputError
from cwtrack.jobs.cost import START_SECONDS

#: Keys of the search's config, which plain Snakemake merges with these, and the results folder.
_NOT_SETTINGS = {"seed", "budget", "budget_goal", "data", "searches", "out"}


class Machine(BaseModel):
    """How work is cut and where it runs."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    cores: int = Field(default=1, ge=1, description="Jobs that one machine runs at once; 1 on a cluster.")
    job_minutes: float = Field(default=5.0, gt=0, description="The processor time to aim at in one job.")
    tile_subbands: int | None = Field(default=None, ge=1, description="Sub-bands in a tile.")
    tile_segments: int | None = Field(default=None, ge=1, description="Segments in a tile.")
    keep_tiles: bool | Literal["auto"] = Field(default="auto", description="Keep tiles after tracking.")
    scratch_gb: float = Field(
        default=50.0, gt=0, description="The most disk that the work takes at one time."
    )
    slowness: float | None = Field(
        default=None, gt=0, description="The nodes' processor time over the cost model's; measured if absent."
    )
    dask_workers: int | None = Field(default=None, ge=1, description="Dask workers of one job.")
    dask: str = Field(default="auto", description="Where they run: auto, local, jobqueue or an address.")
    dask_interface: str | None = Field(default=None, description="The network interface for jobqueue.")
    dask_dashboard: int | None = Field(default=None, ge=1, lt=2**16, description="Its port, on loopback.")
    slurm_wait_hours: float = Field(
        default=12.0, gt=0, description="The wait for a SLURM that is out of use."
    )

    @field_validator("dask")
    @classmethod
    def _known_place(cls, place: str) -> str:
        if not re.fullmatch(r"auto|local|jobqueue|(tls|tcp)://\S+:\d+", place):
            raise ValueError("expected auto, local, jobqueue or a scheduler's address, as tls://HOST:PORT")
        return place

    @property
    def workers(self) -> int:
        """The number of Dask workers that a job may use."""
        return self.dask_workers or self.cores

    def job_count(self, seconds: float) -> int:
        """Return into how many jobs to cut some work: enough to keep each short, and the machine's cores busy."""
        to_keep_short = math.ceil(seconds / (60 * self.job_minutes))
        to_keep_busy = min(self.cores, int(seconds / START_SECONDS))
        return max(to_keep_short, to_keep_busy, 1)


def machine_from(settings: Mapping[str, Any], cores: int) -> Machine:
    """Return the settings in Snakemake's `config`."""
    own = {key: value for key, value in settings.items() if str(key).lower() not in _NOT_SETTINGS}
    try:
        return Machine.model_validate({"cores": cores} | own)
    except ValidationError as error:
        fault = error.errors()[0]
        key, problem = str(fault["loc"][0]), fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            close = difflib.get_close_matches(key, Machine.model_fields, 1) or [
                ", ".join(Machine.model_fields)
            ]
            problem = f"unknown setting. Did you mean {close[0]}?"
        raise InputError(f"--config or the profile's config: {key}={fault['input']}: {problem}") from None
