"""What ``noiseflow.toml`` may say. Whatever needs the data to be judged is checked by its stage."""

import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from noiseflow.errors import InputError
from noiseflow.formats.text import read_text

FILE = "noiseflow.toml"

Component = Literal["h", "z", "n", "e"]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]


def refuse(key: str, problem: str) -> InputError:
    """The error for a setting that cannot be used."""
    return InputError(f"{FILE}: {key} {problem}")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Input(Table):
    files: list[str] = Field(min_length=1)
    stations: str
    gain: dict[Component, Number] = {}
    rate: Positive | None = None

    @field_validator("files", mode="before")
    @classmethod
    def _one_or_many(cls, files: object) -> object:
        return [files] if isinstance(files, str) else files

    @field_validator("gain")
    @classmethod
    def _not_zero(cls, gain: dict[Component, float]) -> dict[Component, float]:
        if 0 in gain.values():
            raise ValueError("is zero. Give counts per m/s or per Pa, or leave it out")
        return gain


class Site(Table):
    vp: Positive | None = None
    vs: Positive | None = None
    density: Positive | None = None

    @field_validator("vp", "vs", "density")
    @classmethod
    def _in_si_units(cls, value: float) -> float:
        if value < 20:
            raise ValueError(f"is {value:g}, which looks like km/s or g/cm³. Give m/s or kg/m³")
        return value


class Panels(Table):
    length: Positive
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


class Gate(Table):
    lag: NotNegative | None = None
    slowness: NotNegative | None = None
    width: Positive | None = None


class Gathers(Table):
    method: Literal["correlation", "coherence", "deconvolution", "mdd"] | None = None
    file: str | None = None
    panels: Literal["body", "surface", "all"] | None = None
    components: Annotated[list[Component], Field(min_length=1)] | None = None
    fields: Literal["recorded", "one-way"] | None = None
    balance: bool | None = None
    solver: Literal["direct"] = "direct"
    damping: Positive | None = None
    gate: Gate = Gate()
    sources: Annotated[list[str], Field(min_length=1)] | None = None
    max_offset: Positive | None = None
    lag_step: Positive | None = None

    @property
    def one_way(self) -> bool:
        return self.method == "mdd" or self.fields == "one-way"

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        if self.method is None and self.file is None:
            raise ValueError('needs a method, such as method = "correlation", or a file to import')
        common = {"method", "panels", "components", "sources", "max_offset", "lag_step"}
        used = {
            None: {"file"},
            "correlation": common | {"balance", "fields"},
            "coherence": common | {"balance"},
            "deconvolution": common | {"balance", "damping"},
            "mdd": common | {"solver", "damping", "gate"},
        }[self.method]
        if unused := sorted(self.model_fields_set - used):
            what = f'method = "{self.method}"' if self.method else "an imported file"
            raise ValueError(f"sets {unused[0]}, which does not apply to {what}. Remove it")
        return self


class Image(Table):
    method: Literal["split-step"] = "split-step"
    gathers: str
    velocity: str
    dx: Positive | None = None
    dz: Positive | None = None
    max_depth: Positive | None = None


class Settings(Table):
    input: Input
    site: Site = Site()
    panels: Panels | None = None
    illumination: Illumination | None = None
    gathers: dict[str, Gathers] = {}
    images: dict[str, Image] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.panels is None and (self.gathers or self.illumination):
            raise refuse("[panels]", "is missing. Add it, with length, band and max_lag.")
        for name, gathers in self.gathers.items():
            if not self.illumination and (gathers.balance or gathers.panels in ("body", "surface")):
                raise refuse(
                    f"gathers.{name}.{'balance' if gathers.balance else 'panels'}",
                    "needs the diagnosis. Add [illumination] with a body_slowness, or remove it.",
                )
        for name, image in self.images.items():
            if image.gathers not in self.gathers:
                raise refuse(
                    f"images.{name}.gathers",
                    f'is "{image.gathers}", but there is no [gathers.{image.gathers}]. '
                    f"Add it, or name one of: {', '.join(self.gathers) or 'none so far'}.",
                )
        return self


def load(folder: Path) -> Settings:
    path = folder / FILE
    if not path.is_file():
        raise InputError(
            f"{path} does not exist. Name a survey folder that holds one. "
            "`noiseflow demo` makes an example."
        )
    try:
        return Settings.model_validate(tomllib.loads(read_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{FILE} is not valid TOML: {error}. Correct that line.") from None
    except ValidationError as error:
        raise InputError("\n".join(map(_explain, error.errors()))) from None


def _explain(error: Mapping[str, Any]) -> str:
    key = ".".join(part for part in error["loc"] if isinstance(part, str) and part != "[key]")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return str(cause)
    if cause is not None:
        problem = f"{cause}."
    elif error["type"] == "missing" and isinstance(error["loc"][-1], str):
        problem = "is missing. Add it."
    elif error["type"] == "extra_forbidden":
        known = _keys(error["loc"][:-1])
        close = get_close_matches(error["loc"][-1].lower(), known, 1)
        hint = f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."
        problem = f"is not a setting. {hint}"
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"is {error['input']!r}, but must be a table, such as [gathers.shots] or [site]."
    elif error["type"] in ("missing", "tuple_type", "too_long"):
        problem = f"is {error['input']!r}. Give two numbers, such as [3.0, 24.0]."
    else:
        problem = f"is {error['input']!r}. {error['msg'].replace('Input should', 'It must')}."
    return str(refuse(key, problem))


def _keys(location: tuple[str, ...]) -> list[str]:
    """The settings that the table at ``location`` takes."""
    table: type[Table] = Settings
    parts = iter(location)
    for part in parts:
        annotation: Any = table.model_fields[part].annotation
        options = get_args(annotation) or (annotation,)
        table = next(option for option in options if issubclass(option, Table))
        if options[0] is str:  # a dictionary of products: the next part is the user's name
            next(parts)
    return list(table.model_fields)
