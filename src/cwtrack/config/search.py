"""One search: its target, grids and tracker, and the stages that follow the tracking."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, WithJsonSchema

from cwtrack import bounds
from cwtrack.config import fields as f
from cwtrack.config.quantities import FREQUENCY, TIME, quantity, shown
from cwtrack.config.section import Fault, Section, Typed, is_switch
from cwtrack.config.stars import STEADY, NamedStars
from cwtrack.config.target import NamedTarget
from cwtrack.config.vetoes import VetoCriteria

Emission = Literal["f-statistic", "power", "dual-harmonic"]
Engine = Literal["native", "lal"]
Tracker = Literal["frequency", "frequency-fdot", "auto"]
Transitions = Literal["spin-down", "wander", "spin-down+wander"]
Statistic = Literal["log-likelihood", "score", "marginal"]
Veto = Literal["known-lines", "single-detector", "split-run", "doppler-off", "off-target", "few-sfts"]
Bounded = Literal["track", "start"]
Per = Literal["sub-band", "search"]
NoiseSource = Literal["gaussian", "off-target"]

#: A band that is widened for the stars that start in it is rounded down to one of so many steps in a hertz.
_STEPS_A_HERTZ = 1000


def _is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value.strip().lower() == word


def _band(value: object) -> tuple[float, float] | str:
    if _is_word(value, "auto"):
        return "auto"
    edges = f.as_list(value)
    if len(edges) != 2:
        raise ValueError(f"expected two frequencies, as in [151, 152], or auto; found {shown(value)}")
    low, high = (quantity(edge, FREQUENCY) for edge in edges)
    if not 0 < low < high <= bounds.FREQUENCY:
        raise ValueError(f"expected 0 < low < high <= {bounds.FREQUENCY:g} Hz, found [{low:g}, {high:g}]")
    return low, high


def _t_drift(value: object) -> float | str:
    if _is_word(value, "auto"):
        return "auto"
    seconds = quantity(value, TIME)
    if not 0 < seconds <= bounds.GPS_MAX:
        raise ValueError(f"expected a positive duration, as in 50 h, or auto; found {shown(value)}")
    return seconds


def _budget(value: object, info: ValidationInfo) -> float:
    return quantity(value, TIME, "25 min or 100 h" if isinstance(info.context, Typed) else None)


def _braking_index(value: object) -> tuple[float, float]:
    indices = [quantity(index, {}) for index in f.as_list(value)]
    if len(indices) not in (1, 2) or not 1 < indices[0] <= indices[-1]:
        raise ValueError(f"expected one index or [low, high], above 1, as in [2, 7]; found {shown(value)}")
    return indices[0], indices[-1]


def _vetoes(value: object) -> list[Any]:
    words = f.as_words(value)
    if len(words) == 1 and (_is_word(words[0], "all") or is_switch(words[0], True)):
        return list(get_args(Veto))
    return [] if is_switch(value, False) else words


Budget = Annotated[float, Field(gt=0), BeforeValidator(_budget), f.NUMERIC]
_ONE_OR_TWO = WithJsonSchema({"type": ["array", "number", "string"], "maxItems": 2})
_OR_COUNT = f.AlsoWritten(lambda _: {"type": ["integer", "string"]})
_VETO_SHORTHANDS = f.AlsoWritten(lambda _: {"type": ["string", "boolean"]})


class FdotGrid(Section):
    """The spin-down grid of the frequency-fdot tracker."""

    min: f.Fdot | None = Field(default=None, description="Fastest spin-down, Hz/s; from the age if absent.")
    max: f.Fdot | None = Field(default=None, description="Slowest spin-down, Hz/s; from the age if absent.")
    step: f.Fdot | None = Field(default=None, gt=0, description="Spacing, Hz/s; from the mismatch if absent.")
    mismatch: f.Probability = Field(default=0.2, description="Mismatch that sets the spacing.")

    def faults(self) -> Iterator[Fault]:
        for key, fdot in (("min", self.min), ("max", self.max)):
            if fdot is not None and fdot > 0:
                yield key, f"a spin-down is at most 0, found {fdot:g}. Add a minus sign"
        if self.min is not None and self.max is not None and self.max < self.min <= 0:
            yield "min", f"{self.min:g} is above max, {self.max:g}. Swap them: min is the more negative"


class Threshold(Section):
    """Thresholds, p-values and candidates, from noise runs."""

    false_alarm: f.Probability = Field(default=0.01, description="False-alarm probability.")
    per: Annotated[Per, f.choice(Per)] = Field(
        default="sub-band", description="What that probability applies to."
    )
    realisations: f.Integer = Field(
        default=1000, ge=2, le=bounds.REALISATIONS, description="Number of noise runs, or of small patches."
    )
    noise: Annotated[NoiseSource, f.choice(NoiseSource)] = Field(
        default="gaussian", description="Simulated noise, or the data at other sky positions."
    )


class FollowUp(Section):
    """The leading tracks, followed up to full coherence."""

    candidates: f.Integer | None = Field(
        default=None,
        ge=1,
        le=bounds.LEADING_TRACKS,
        description="Tracks to follow up in each hertz. If absent, `budget` chooses, or else it is 10,000.",
    )

    @property
    def per_hertz(self) -> int:
        """The number of tracks to follow up in each hertz."""
        return self.candidates or 10_000

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"candidates": value} if isinstance(value, int | float | str) else value

    @classmethod
    def complete(cls, keys: dict[str, Any], typed: Typed) -> dict[str, Any]:
        return {
            key: value for key, value in keys.items() if key != "candidates" or not _is_word(value, "auto")
        }


class Roc(Section):
    """Detection probabilities, from injection runs."""

    h0_eff: f.Some[Annotated[f.Strain, Field(gt=0)]] = Field(description="Effective strains to inject.")
    injections: f.Integer = Field(
        default=200, ge=1, le=bounds.INJECTIONS, description="Injections at each strain."
    )
    cosi: f.Cosine | None = Field(default=None, description="Cosine of the inclination; drawn if absent.")
    psi: f.Phase | None = Field(default=None, description="Polarisation angle; drawn if absent.")
    wobble: f.Wobble = Field(default=math.pi / 2, description=f.WOBBLE)
    frequency: f.Frequency | None = Field(default=None, description="Starting frequency; drawn if absent.")
    fdot: f.Fdot | None = Field(
        default=None, description="First derivative of the frequency, Hz/s; drawn if absent."
    )
    fddot: f.Fddot | None = Field(default=None, description="Second derivative, Hz/s^2.")
    fdddot: f.Fdddot = Field(
        default=0.0,
        description="Third derivative, Hz/s^3. If it is 0 and `fddot` is absent, the braking law gives it.",
    )
    timing_noise: f.Switch = Field(default=False, description="Whether the frequency also walks at random.")
    glitch: f.FrequencyStep | None = Field(
        default=None, description="A step in frequency to give each injection."
    )


class UpperLimits(Section):
    """Upper limits on the strain, from injections into the searched data."""

    confidence: f.Probability = Field(default=0.95, description="Fraction of signals found at the limit.")
    injections: f.Integer = Field(
        default=1000, ge=1, le=bounds.INJECTIONS, description="Injections a sample sub-band."
    )
    subbands: f.Integer = Field(
        default=5,
        ge=1,
        le=bounds.SUBBANDS,
        description="Sample sub-bands, from which the other clean ones' limits are scaled.",
    )
    wobble: f.Wobble = Field(default=math.pi / 2, description=f.WOBBLE)
    timing_noise: f.Switch = Field(default=False, description="Whether the frequency also walks at random.")
    glitch: f.FrequencyStep | None = Field(
        default=None, description="A step in frequency to give each injection."
    )


class Search(Section):
    """One search of the data. Its name is the name of its folder of results."""

    stages: ClassVar = ("threshold", "follow_up", "roc", "upper_limits")

    target: NamedTarget | None = Field(
        default=None, description="The star. Needed unless `emission` is power."
    )
    band: Annotated[tuple[float, float] | Literal["auto"], BeforeValidator(_band), _ONE_OR_TWO] = Field(
        description="`[low, high]`, which bounds the whole track; or `auto`, from the age and distance."
    )
    band_bounds: Annotated[Bounded, f.choice(Bounded)] = Field(
        default="track",
        description="With `start`, `band` holds the frequencies at which stars start, and is widened by their fall.",
    )
    t_drift: Annotated[float | Literal["auto"], BeforeValidator(_t_drift), f.NUMERIC] = Field(
        default="auto",
        description="Length of a segment; `auto` is from the `budget` or the age, or one SFT with `emission: power`.",
    )
    subband: f.Frequency = Field(default=1.0, description="Width of a sub-band.")
    emission: Annotated[Emission, f.choice(Emission)] = Field(
        default="f-statistic",
        description="What is tracked. `dual-harmonic` is the F-statistic at f and f / 2 together.",
    )
    engine: Annotated[Engine, f.choice(Engine)] = Field(
        default="native", description="Whose F-statistic is used."
    )
    tracker: Annotated[Tracker, f.choice(Tracker)] = Field(
        default="frequency", description="The hidden state. With a `budget` it is `auto` if absent."
    )
    transitions: Annotated[Transitions, f.choice(Transitions)] = Field(
        default="spin-down", description="How the state may move between segments."
    )
    statistic: Annotated[Statistic, f.choice(Statistic)] = Field(
        default="marginal", description="What ranks tracks."
    )
    fdot: FdotGrid | None = Field(
        default=None, description="The frequency-fdot tracker's grid; from the age if absent."
    )
    braking_index: Annotated[tuple[float, float], BeforeValidator(_braking_index), _ONE_OR_TWO] = Field(
        default=(2.0, 7.0),
        description="Range of braking indices, which turns an age into spin-downs, and bounds fddot.",
    )
    leading_tracks: f.Integer = Field(
        default=1000,
        ge=0,
        le=bounds.LEADING_TRACKS,
        description="Peaks to keep in each hertz, in peaks.zarr, with `frequency-fdot` and `marginal`.",
    )
    threshold: f.Stage[Threshold] = Field(
        default=None, description="Runs if present, and with its defaults if a later stage needs it."
    )
    follow_up: Annotated[f.Stage[FollowUp], _OR_COUNT] = Field(
        default=None, description="Runs if present, or if there is a `budget` and it is not `false`."
    )
    stars: NamedStars = Field(
        default=STEADY,
        description="The stars that `roc`, `upper_limits` and the errors are for: `steady` if absent, or "
        "`restless`, with the timing noise and glitches of young pulsars.",
    )
    budget: Budget | None = Field(
        default=None,
        description="Processor time of the whole search, as in `25 min`. It chooses what is absent or `auto` "
        "among `tracker`, `t_drift` and `follow_up`, for each part of a wide band.",
    )
    roc: f.Stage[Roc] = Field(default=None, description="Runs if present.")
    vetoes: Annotated[
        list[Annotated[Veto, f.choice(Veto)]],
        BeforeValidator(_vetoes),
        AfterValidator(f.distinct),
        _VETO_SHORTHANDS,
    ] = Field(default=[], description="The vetoes to apply to candidates, or `all`.")
    veto_criteria: VetoCriteria = Field(default=VetoCriteria(), description="The vetoes' criteria.")
    upper_limits: f.Stage[UpperLimits] = Field(default=None, description="Runs if present.")

    def model_post_init(self, context: Any) -> None:
        if self.budget and "tracker" not in self.model_fields_set:
            self.__dict__["tracker"] = "auto"
        if self.budget and "follow_up" not in self.model_fields_set and self.emission != "power":
            self.__dict__["follow_up"] = FollowUp()
        if self._stages_after_threshold() and "threshold" not in self.model_fields_set:
            self.__dict__["threshold"] = Threshold()

    @property
    def suits_fdot_tracker(self) -> bool:
        """Whether its transitions and statistic may go with `tracker: frequency-fdot`."""
        if self.transitions == "wander":
            return False
        return self.transitions == "spin-down" or self.statistic == "marginal"

    @property
    def has_fdots(self) -> bool:
        """Whether both ends of the range of fdot are given."""
        return self.fdot is not None and self.fdot.min is not None and self.fdot.max is not None

    @property
    def knows_fall(self) -> bool:
        """Whether an age or a range of fdot says how fast its stars may spin down."""
        return self.emission != "power" and bool(self.has_fdots or (self.target and self.target.age))

    def fastest_fall(self, frequency: float, span: tuple[float, float]) -> float:
        """Return the most (Hz) that a star can fall from a frequency (Hz) within a span of GPS times (s)."""
        duration = span[1] - span[0]
        if self.fdot and self.fdot.min is not None:
            return -self.fdot.min * duration
        age = self.target.at(span[0]).age if self.target else None
        assert age
        return frequency / ((self.braking_index[0] - 1) * age) * duration

    def track_band(self, band: tuple[float, float], span: tuple[float, float]) -> tuple[float, float]:
        """Return the frequencies (Hz) that bound its tracks, given its `band` and the data's span of GPS times (s)."""
        low, high = band
        if self.band_bounds == "start":
            low = math.floor((low - self.fastest_fall(low, span)) * _STEPS_A_HERTZ) / _STEPS_A_HERTZ
        return low, high

    @property
    def star_key(self) -> tuple[object, ...]:
        """All that it says of the stars that are injected."""
        return self.target, self.braking_index, self.stars

    def _stages_after_threshold(self) -> list[str]:
        return [key for key in ("follow_up", "roc", "vetoes", "upper_limits") if getattr(self, key)]

    def faults(self) -> Iterator[Fault]:
        if self.threshold is None and (stages := self._stages_after_threshold()):
            yield "threshold", f"is turned off, but {stages[0]} needs it. Remove one of the two"
        if self.target is None and self.emission != "power":
            yield "target", "missing. Add a name, as in target: Cas A, or ra and dec"
            return
        yield from self._grid_faults()
        yield from self._tracker_faults()
        if self.emission == "power" and self.threshold and self.threshold.noise == "off-target":
            yield "threshold.noise", "power does not depend on the sky position. Use gaussian"
        if self.emission == "power" and self.follow_up:
            yield "follow_up", "it needs the F-statistic and a target. Remove it, or remove emission: power"

    def _grid_faults(self) -> Iterator[Fault]:
        age = self.target and self.target.age
        if (
            self.t_drift == "auto"
            and self.emission != "power"
            and not (age or (self.budget and self.has_fdots))
        ):
            yield "t_drift", "give a duration, as in t_drift: 50 h, or give the target an age for auto"
        if self.band_bounds == "start" and not self.knows_fall:
            yield (
                "band_bounds",
                "start needs the F-statistic, and the target's age or a range of fdot. Add one",
            )
        if self.band == "auto":
            if not (age and self.target and self.target.distance):
                yield "band", "auto needs the target's age and distance. Add them, or give [low, high]"
            return
        low, high = self.band
        if (high - low) / self.subband > bounds.SUBBANDS:
            yield "subband", f"{self.subband:g} Hz gives over {bounds.SUBBANDS:,} sub-bands. Widen it"
        if self.roc and self.roc.frequency is not None and not low <= self.roc.frequency <= high:
            yield (
                "roc.frequency",
                f"{self.roc.frequency:g} Hz is outside the band. Use {low:g} to {high:g} Hz",
            )

    def _tracker_faults(self) -> Iterator[Fault]:
        if self.tracker == "auto" and not self.budget:
            yield "tracker", "auto needs a budget. Add one, as in budget: 25 min, or name a tracker"
            return
        if self.tracker == "frequency" or (self.tracker == "auto" and self.fdot is None):
            if self.fdot is not None:
                yield (
                    "fdot",
                    "the frequency tracker has no fdot grid. Remove it, or set tracker: frequency-fdot",
                )
            return
        if self.emission == "power":
            yield "tracker", "frequency-fdot needs the F-statistic. Use tracker: frequency with power"
            return
        if not self.suits_fdot_tracker:
            yield "transitions", "frequency-fdot has transitions of its own. Remove this key"
        if not self.has_fdots and not (self.target and self.target.age):
            yield "fdot", "frequency-fdot needs a range. Add fdot: {min: , max: }, or give the target an age"
