"""The tables that say how panels are cut, cleaned, diagnosed and stacked."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from noiseflow.settings.base import Number, Positive, Table, refuse


class Site(Table):
    """The medium at the receivers. Only what needs a value asks for it."""

    vp: Positive | None = None
    """The P velocity at the receivers, in m/s."""
    vs: Positive | None = None
    """The S velocity at the receivers, in m/s."""
    density: Positive | None = None
    """The density of the ground at the receivers, in kg/m³."""
    table: str | None = None
    """A table of `vp` and `density` by station, where they vary."""
    profile: str | None = None
    """The name of a profile, from which to take the values that are not given. A volume also gives
    each station a static.
    """

    @field_validator("vp", "vs", "density")
    @classmethod
    def _in_si_units(cls, value: float) -> float:
        if value < 20:
            raise ValueError(f"is {value:g}, which looks like km/s or g/cm³. Give m/s or kg/m³")
        return value


class Panels(Table):
    length: Annotated[Positive, Field(le=86400)]
    """The length of a panel, in s."""
    overlap: Annotated[Number, Field(ge=0, le=0.95)] = 0.5
    """The share of a panel that the next one repeats."""
    band: tuple[Positive, Positive]
    """The two frequencies between which the filter is flat, in Hz. The higher may reach 0.45 of the
    sample rate.
    """
    max_lag: Positive
    """The longest lag of the gathers, in s."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.band
        if low >= high:
            raise refuse("panels.band", f"is [{low:g}, {high:g}]. Give the lower frequency first.")
        if self.max_lag >= self.length:
            raise refuse(
                "panels.max_lag",
                f"is {self.max_lag:g} s, but panels are only {self.length:g} s long. "
                "Make panels.length at least twice max_lag.",
            )
        if min(low, high - low) * self.max_lag < 1:
            raise refuse(
                "panels.max_lag",
                f"is {self.max_lag:g} s, too short for a band of {low:g} to {high:g} Hz. "
                f"Make it at least {1 / min(low, high - low):.3g} s, or raise and widen the band.",
            )
        return self


class Illumination(Table):
    """With this table every panel is diagnosed."""

    body_slowness: Positive
    """The largest slowness that counts as a body wave, in s/m."""
    max_slowness: Positive | None = None
    """The slowness at which the scan ends, in s/m. By default it is six times `body_slowness`."""
    threshold: Positive = 2.0
    """The body-to-surface ratio above which a panel counts as body waves."""
    max_ellipticity: Annotated[Positive, Field(lt=1)] | None = None
    """The largest ellipticity of a body wave, from 0 to 1. Setting it turns the polarisation check
    on.
    """

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.body_slowness > 0.02:
            raise refuse(
                "illumination.body_slowness",
                f"is {self.body_slowness:g}. Give it in s/m: 0.0007 for waves faster than 1430 "
                "m/s.",
            )
        if not 1.2 <= self.largest_slowness / self.body_slowness <= 20:
            raise refuse("illumination.max_slowness", "must be 1.2 to 20 times body_slowness.")
        return self

    @property
    def largest_slowness(self) -> float:
        return self.max_slowness or 6 * self.body_slowness


class Conditioning(Table):
    notch: list[Positive] = []
    """The frequencies of steady tones that notch filters take out, in Hz."""
    notch_width: Positive = 1.0
    """The width of each notch, in Hz."""
    min_velocity: Annotated[Number, Field(ge=20)] | None = None
    """The lowest apparent velocity that an f-k filter passes, in m/s."""
    max_velocity: Annotated[Number, Field(ge=20)] | None = None
    """The highest apparent velocity that an f-k filter passes, in m/s."""
    outlier: Annotated[Number, Field(ge=2)] = 10.0
    """The factor by which a trace's level may stray before it is left out."""
    repair: bool = True
    """Whether faulty sensors are repaired, or left out if they cannot be. They are reported either
    way."""
    steps: list[str] = []
    """Functions of your own that each block of panels goes through, as `"file.py:function"` or
    `"module:function"`. A run executes their code."""

    @field_validator("notch", "steps", mode="before")
    @classmethod
    def _one_or_many(cls, given: object) -> object:
        return given if isinstance(given, list | tuple) else [given]

    @field_validator("steps")
    @classmethod
    def _name_functions(cls, steps: list[str]) -> list[str]:
        for step in steps:
            where, _, function = step.rpartition(":")
            module = all(map(str.isidentifier, where.split(".")))
            if not (function.isidentifier() and (module or where.endswith(".py"))):
                raise ValueError(
                    f'has "{step}". Name a function in a file or a module, as in "mine.py:despike"'
                )
        return steps

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.min_velocity or 0) >= (self.max_velocity or float("inf")):
            raise refuse(
                "conditioning.min_velocity", "leaves nothing below max_velocity. Lower it."
            )
        if "notch_width" in self.model_fields_set and not self.notch:
            raise refuse("conditioning.notch_width", "needs a notch. Add one, or remove it.")
        return self


class Stacks(Table):
    period: Positive = 86400.0
    """The length of a stacking period, in s. It must be whole minutes that divide a day."""
    keep_days: Annotated[int, Field(strict=True, ge=0)] | None = None
    """The number of days for which each period's stack is kept. Older ones are kept only as sums,
    and are stacked again if needed. By default all stay.
    """

    @field_validator("period")
    @classmethod
    def _divides_a_day(cls, period: float) -> float:
        if period % 60 or 86400 % period:
            raise ValueError(f"is {period:g} s. Give whole minutes that divide a day, such as 3600")
        return period
