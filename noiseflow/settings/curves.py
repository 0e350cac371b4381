"""The tables that ask for curves: dispersion, S-velocity profiles and dv/v."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from noiseflow.settings.base import Moment, Names, Number, PeriodStack, Positive, Range, Table, span

Velocity = Annotated[Number, Field(ge=20, le=20_000)]


class Dispersion(Table):
    wave: Literal["rayleigh", "love"] = "rayleigh"
    """Love waves need both horizontals."""
    method: Literal["phase-shift", "beamforming", "coherency"] | None = None
    """By default `coherency` for noise over an area, else `phase-shift`."""
    gathers: str | None = None
    """A product's name. By default it makes its own, by coherence."""
    panels: Literal["surface", "all"] | None = None
    """For those. By default `surface` if diagnosed."""
    band: Range | None = None
    """Hz. By default that of the panels, or where shots have power."""
    min_velocity: Velocity = 50.0
    """m/s: the start of the scan."""
    max_velocity: Velocity = 6000.0
    """Its end."""
    min_wavelength: Positive | None = None
    """m: the shortest to pick. By default from the spacing."""
    max_wavelength: Positive | None = None
    """The longest. By default twice the aperture, and less for shots and Love waves."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.gathers and self.panels:
            raise ValueError("sets panels, which its gathers have chosen already. Remove it")
        for name in ("velocity", "wavelength"):
            if (getattr(self, f"min_{name}") or 0) >= (
                getattr(self, f"max_{name}") or float("inf")
            ):
                raise ValueError(f"leaves nothing from min_{name} to below max_{name}. Widen that")
        return self


class Profile(Table):
    dispersion: Names
    """The name of a curve, or a list of them to fit together."""
    layers: Annotated[int, Field(strict=True, ge=2, le=10)] | None = None
    """With the half-space. By default the ensemble has 3, 4 and 5."""
    vp_ratio: Annotated[Number, Field(ge=1.42, le=15)] = 1.87
    """vp over vs."""

    @field_validator("dispersion", mode="before")
    @classmethod
    def _one_or_many(cls, names: object) -> object:
        return [names] if isinstance(names, str) else names


class Dvv(Table):
    method: Literal["stretching", "mwcs"] = "stretching"
    """`mwcs` is moving-window cross-spectra."""
    gathers: str
    """The name of the product that is made for each period."""
    lags: Range
    """The coda's first and last lag, in s. Correlations count on both sides."""
    period: Annotated[Positive, Field(le=366 * 86400)] = 86400.0
    """s: a multiple of `stacks.period`."""
    reference: tuple[Moment, Moment] | None = None
    """Its first and last date. By default the first 30 periods."""
    moving: Annotated[int, Field(strict=True, ge=1, le=1000)] = 1
    """How many periods each value stacks, looking back."""
    stack: PeriodStack = "linear"
    """For the reference and the moving stack."""
    max_change: Annotated[Positive, Field(le=0.2)] = 0.02
    """The largest dv/v to look for."""
    min_coherence: Annotated[Positive, Field(lt=1)] = 0.5
    """Below this a pair gives no value."""

    @property
    def span(self) -> tuple[int | None, int | None]:
        return span(*self.reference or (None, None))

    @field_validator("reference", mode="before")
    @classmethod
    def _two_dates(cls, dates: object) -> object:
        if not isinstance(dates, list) or len(dates) != 2:
            raise ValueError("needs its first and its last day, such as [2026-03-01, 2026-03-31]")
        return dates
