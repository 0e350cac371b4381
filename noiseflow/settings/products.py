"""The tables that ask for products."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from noiseflow.settings.base import (
    Component,
    Moment,
    Names,
    NotNegative,
    PeriodStack,
    Positive,
    Table,
    only,
    refuse,
    span,
)


class Gate(Table):
    """On the correlations of noise, for MDD. What is not given comes from the data."""

    lag: NotNegative | None = None
    """s, at zero offset."""
    slowness: NotNegative | None = None
    """s/m, by which it opens later with offset."""
    width: Positive | None = None
    """s, of its edge."""


class Gathers(Table):
    method: (
        Literal["correlation", "coherence", "deconvolution", "mdd", "mdd-ballistic", "zero-offset"]
        | None
    ) = None
    """Needed, unless there is a `file`."""
    file: str | None = None
    """Shots to import as `pp`: one SEG-Y file, or a glob of SEG-2 files."""
    free_surface: bool = False
    """Whether those shots hold its multiples."""
    panels: Literal["body", "surface", "all", "events"] | None = None
    """By default `body` if diagnosed, or `surface` for a boundary; else `all`."""
    components: Annotated[list[Component], Field(min_length=1)] | None = None
    """By default all that the method can use."""
    fields: Literal["recorded", "one-way"] | None = None
    """Whether to decompose first. By default `one-way` for MDD, else `recorded`."""
    balance: bool | None = None
    """Weigh panels by how rare their slowness is. On if diagnosed, but not for MDD."""
    weights: str | None = None
    """A table that selects and weighs panels, in place of the diagnosis unless `panels` is set."""
    solver: Literal["direct", "causal", "sparse"] = "direct"
    """For MDD."""
    damping: Positive | None = None
    """Of Γ's largest eigenvalue, and cross-validated; for `deconvolution`, 0.01 of the power,
    and for `zero-offset` 0.05."""
    gate: Gate = Gate()
    side: Literal["below", "above"] = "below"
    """`above` gives the response of what lies over a buried array."""
    phases: Literal["P", "PS"] = "PS"
    """For events: the direct arrivals to gate."""
    reference_field: str | None = None
    """For listed events: NetCDF of their field without the free surface, in place of the gate."""
    sources: Names | None = None
    """Station names. With `max_offset` they limit the work, except for MDD and one-way fields."""
    max_offset: Positive | None = None
    """m."""
    lag_step: Positive | None = None
    """s. By default one sample."""
    start: Moment = None
    """A date, or a time on the border of two stacking periods."""
    end: Moment = None
    """The same. A date is included."""
    normalise: Literal["one-bit", "running-mean"] | None = None
    """In time, trace by trace."""
    whiten: bool = False
    """In frequency, trace by trace."""
    whitening: Positive | None = None
    """For `zero-offset`: the width in Hz. By default a quarter of the band. With events, setting
    it takes autocorrelations in place of the array's incident field."""
    rotate: bool = False
    """Turn north and east to radial and transverse, and pair all components."""
    boundary: Names | None = None
    """For MDD of surface waves: the stations on the line that the noise reaches first."""
    stack: PeriodStack = "linear"
    """Over the stacking periods."""

    @property
    def span(self) -> tuple[int | None, int | None]:
        return span(self.start, self.end)

    @property
    def zero_offset(self) -> bool:
        return self.method == "zero-offset"

    @property
    def inverted(self) -> bool:
        """Whether it is MDD for reflections."""
        return self.method in ("mdd", "mdd-ballistic") and not self.boundary

    @property
    def one_way(self) -> bool:
        return self.fields == "one-way" if self.fields else self.inverted

    @property
    def matrices(self) -> bool:
        """Whether it needs every pair of receivers, in every panel."""
        return self.one_way or self.inverted

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        if self.method is None and self.file is None:
            raise ValueError('needs a method, such as method = "correlation", or a file to import')
        common = {"method", "panels", "components", "sources", "max_offset", "lag_step"}
        common |= {"start", "end", "stack", "weights"}
        inverted = common | {"fields", "solver", "damping", "gate", "phases", "reference_field"}
        used = {
            None: {"file", "free_surface"},
            "correlation": common | {"balance", "fields", "normalise", "whiten", "rotate"},
            "coherence": common | {"balance", "normalise", "rotate"},
            "deconvolution": common | {"balance", "damping"},
            "mdd": inverted | {"side", "boundary"},
            "mdd-ballistic": inverted,
            "zero-offset": common - {"sources", "max_offset", "stack"} | {"damping", "whitening"},
        }[self.method]
        limits = {f'method = "{self.method}"' if self.method else "an imported file": used}
        if self.one_way:
            limits["one-way fields"] = used - {"normalise", "whiten", "rotate"}
        if self.rotate:  # each would change the ratio of the two horizontals
            limits["rotated gathers"] = used - {"normalise", "whiten"}
        if self.boundary:
            limits["a boundary"] = common | {"boundary", "damping"}
        if self.side == "above":
            limits['side = "above"'] = common | {"side", "damping"}
        if self.reference_field:
            limits["a given reference field"] = used - {"phases"}
        for what, keys in limits.items():
            only(self, keys, what)
        return self


class Image(Table):
    method: Literal[
        "nmo", "split-step", "kirchhoff", "gaussian-beam", "marchenko", "directional"
    ] = "split-step"
    """`directional` migrates panels, and the others gathers."""
    gathers: str | None = None
    """A product's name. Needed, except for `directional`."""
    velocity: str | None = None
    """A table, NetCDF or SEG-Y. By default it is picked, which needs `site.vp`."""
    baseline: str | None = None
    """The gathers since which to image the change."""
    dx: Positive | None = None
    """m. By default the receivers' spacing."""
    dz: Positive | None = None
    """m. By default from the band."""
    max_depth: Positive | None = None
    """m. By default the model's bottom."""
    redatum: Literal["above", "neumann", "below", "joint"] = "above"
    """For Marchenko."""
    scale: Positive | None = None
    """For Marchenko: the factor on the gathers. By default it is searched for."""
    focal_depth: Positive | None = None
    """For Marchenko: a level in m, whose functions and response are kept."""
    beams: Literal["single", "weighted"] = "single"
    """For `directional`, as are the keys below: those of each virtual source."""
    condition: Literal["correlation", "deconvolution"] = "correlation"
    """The imaging condition."""
    difference: Literal["before", "after"] = "before"
    """Whether a baseline is subtracted before or after migration."""
    panels: Literal["body", "all", "events"] | None = None
    """As for gathers."""
    components: Annotated[list[Component], Field(min_length=1)] | None = None
    """As for gathers."""
    sources: Names | None = None
    """As for gathers."""
    weights: str | None = None
    """As for gathers."""
    start: Moment = None
    """As for gathers."""
    end: Moment = None
    """As for gathers."""

    @property
    def _keys(self) -> set[str]:
        """Those that apply to its method."""
        keys = {"method", "velocity", "baseline", "dx", "dz", "max_depth"}
        if self.method == "directional":
            keys |= {"beams", "condition", "panels", "components", "sources", "start", "end"}
            keys.add("weights")
            return keys | ({"difference"} if self.baseline else set())
        marchenko = {"redatum", "scale", "focal_depth"} if self.method == "marchenko" else set()
        return keys | {"gathers"} | marchenko

    def check_for_section(self, key: str) -> None:
        """A zero-offset section is only stretched to depth."""
        if self.baseline or ("method" in self.model_fields_set and self.method != "nmo"):
            raise refuse(
                key,
                "takes a zero-offset section, which is converted to depth but neither migrated "
                "nor compared. Remove method and baseline, or name MDD gathers.",
            )
        if self.velocity is None:
            raise refuse(
                f"{key}.velocity",
                "is missing, and none can be picked from a zero-offset section. Name a table of "
                "z,vp, with vs for the receiver functions.",
            )

    def given(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include=self._keys, exclude_none=True)

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        only(
            self,
            self._keys,
            f'method = "{self.method}"'
            + " without a baseline" * ("difference" in self.model_fields_set and not self.baseline),
        )
        if self.method == "directional" and self.velocity is None:
            raise ValueError('needs a model, such as velocity = "velocity.csv"')
        if self.method != "directional" and self.gathers is None:
            raise ValueError('needs the name of its gathers, such as gathers = "shots"')
        if self.baseline and self.baseline == self.gathers:
            raise ValueError("has its own gathers as baseline. Name those of another time")
        return self
