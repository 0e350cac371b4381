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
    span,
)


class Gate(Table):
    lag: NotNegative | None = None
    slowness: NotNegative | None = None
    width: Positive | None = None


class Gathers(Table):
    method: Literal["correlation", "coherence", "deconvolution", "mdd", "mdd-ballistic"] | None = (
        None
    )
    file: str | None = None
    free_surface: bool = False
    panels: Literal["body", "surface", "all", "events"] | None = None
    components: Annotated[list[Component], Field(min_length=1)] | None = None
    fields: Literal["recorded", "one-way"] | None = None
    balance: bool | None = None
    solver: Literal["direct", "causal", "sparse"] = "direct"
    damping: Positive | None = None
    gate: Gate = Gate()
    side: Literal["below", "above"] = "below"
    phases: Literal["P", "PS"] = "PS"
    reference: str | None = None
    sources: Names | None = None
    max_offset: Positive | None = None
    lag_step: Positive | None = None
    start: Moment = None
    end: Moment = None
    normalise: Literal["one-bit", "running-mean"] | None = None
    whiten: bool = False
    rotate: bool = False
    boundary: Names | None = None
    stack: PeriodStack = "linear"

    @property
    def span(self) -> tuple[int | None, int | None]:
        return span(self.start, self.end)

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
        common |= {"start", "end", "stack"}
        inverted = common | {"fields", "solver", "damping", "gate", "phases", "reference"}
        used = {
            None: {"file", "free_surface"},
            "correlation": common | {"balance", "fields", "normalise", "whiten", "rotate"},
            "coherence": common | {"balance", "normalise", "rotate"},
            "deconvolution": common | {"balance", "damping"},
            "mdd": inverted | {"side", "boundary"},
            "mdd-ballistic": inverted,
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
        if self.reference:
            limits["a given reference field"] = used - {"phases"}
        for what, keys in limits.items():
            only(self, keys, what)
        return self


class Image(Table):
    method: Literal[
        "nmo", "split-step", "kirchhoff", "gaussian-beam", "marchenko", "directional"
    ] = "split-step"
    gathers: str | None = None
    velocity: str | None = None
    baseline: str | None = None
    dx: Positive | None = None
    dz: Positive | None = None
    max_depth: Positive | None = None
    redatum: Literal["above", "neumann", "below", "joint"] = "above"
    scale: Positive | None = None
    focal_depth: Positive | None = None
    beams: Literal["single", "weighted"] = "single"
    condition: Literal["correlation", "deconvolution"] = "correlation"
    difference: Literal["before", "after"] = "before"
    panels: Literal["body", "all", "events"] | None = None
    components: Annotated[list[Component], Field(min_length=1)] | None = None
    sources: Names | None = None
    start: Moment = None
    end: Moment = None

    @property
    def _keys(self) -> set[str]:
        """Those that apply to its method."""
        keys = {"method", "velocity", "baseline", "dx", "dz", "max_depth"}
        if self.method == "directional":
            keys |= {"beams", "condition", "panels", "components", "sources", "start", "end"}
            return keys | ({"difference"} if self.baseline else set())
        marchenko = {"redatum", "scale", "focal_depth"} if self.method == "marchenko" else set()
        return keys | {"gathers"} | marchenko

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
