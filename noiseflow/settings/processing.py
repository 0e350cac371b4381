"""The tables that say how panels are cut, cleaned, diagnosed and stacked."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from noiseflow.settings.base import Number, Positive, Table, refuse


class Site(Table):
    vp: Positive | None = None
    vs: Positive | None = None
    density: Positive | None = None
    table: str | None = None
    profile: str | None = None

    @field_validator("vp", "vs", "density")
    @classmethod
    def _in_si_units(cls, value: float) -> float:
        if value < 20:
            raise ValueError(f"is {value:g}, which looks like km/s or g/cm³. Give m/s or kg/m³")
        return value


class Panels(Table):
    length: Annotated[Positive, Field(le=86400)]
    overlap: Annotated[Number, Field(ge=0, le=0.95)] = 0.5
    band: tuple[Positive, Positive]
    max_lag: Positive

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
    body_slowness: Positive
    max_slowness: Positive | None = None
    threshold: Positive = 2.0
    max_ellipticity: Annotated[Positive, Field(lt=1)] | None = None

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
    notch_width: Positive = 1.0
    min_velocity: Annotated[Number, Field(ge=20)] | None = None
    max_velocity: Annotated[Number, Field(ge=20)] | None = None
    outlier: Annotated[Number, Field(ge=2)] = 10.0

    @field_validator("notch", mode="before")
    @classmethod
    def _one_or_many(cls, notch: object) -> object:
        return notch if isinstance(notch, list) else [notch]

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
    keep_days: Annotated[int, Field(strict=True, ge=0)] | None = None

    @field_validator("period")
    @classmethod
    def _divides_a_day(cls, period: float) -> float:
        if period % 60 or 86400 % period:
            raise ValueError(f"is {period:g} s. Give whole minutes that divide a day, such as 3600")
        return period
