"""The tables that ask for curves: dispersion, S-velocity profiles and dv/v."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from noiseflow.settings.base import Moment, Names, Number, PeriodStack, Positive, Range, Table, span


class Dispersion(Table):
    wave: Literal["rayleigh", "love"] = "rayleigh"
    method: Literal["phase-shift", "beamforming", "coherency"] | None = None
    gathers: str | None = None
    band: Range | None = None
    velocities: Range = (50.0, 6000.0)
    wavelengths: Range | None = None

    @field_validator("velocities")
    @classmethod
    def _in_metres_a_second(cls, velocities: tuple[float, float]) -> tuple[float, float]:
        if velocities[0] < 10 or velocities[1] > 20_000:
            raise ValueError(f"is {[*velocities]}. Give m/s, from 10 to 20,000")
        return velocities


class Profile(Table):
    dispersion: Names
    layers: Annotated[int, Field(strict=True, ge=2, le=10)] | None = None
    vp_ratio: Annotated[Number, Field(ge=1.42, le=15)] = 1.87

    @field_validator("dispersion", mode="before")
    @classmethod
    def _one_or_many(cls, names: object) -> object:
        return [names] if isinstance(names, str) else names


class Dvv(Table):
    method: Literal["stretching", "mwcs"] = "stretching"
    gathers: str
    lags: Range
    period: Annotated[Positive, Field(le=366 * 86400)] = 86400.0
    reference: tuple[Moment, Moment] | None = None
    moving: Annotated[int, Field(strict=True, ge=1, le=1000)] = 1
    stack: PeriodStack = "linear"
    max_change: Annotated[Positive, Field(le=0.2)] = 0.02
    min_coherence: Annotated[Positive, Field(lt=1)] = 0.5

    @property
    def span(self) -> tuple[int | None, int | None]:
        return span(*self.reference or (None, None))

    @field_validator("reference", mode="before")
    @classmethod
    def _two_dates(cls, dates: object) -> object:
        if not isinstance(dates, list) or len(dates) != 2:
            raise ValueError("needs its first and its last day, such as [2026-03-01, 2026-03-31]")
        return dates
