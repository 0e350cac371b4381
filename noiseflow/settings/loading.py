"""The whole file, and errors that name the key and the remedy."""

import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self, get_args

from pydantic import ValidationError, model_validator

from noiseflow.errors import InputError
from noiseflow.formats.text import read_text
from noiseflow.settings.base import FILE, Table, refuse
from noiseflow.settings.cluster import Cluster
from noiseflow.settings.curves import Dispersion, Dvv, Profile
from noiseflow.settings.inputs import Input, Storage
from noiseflow.settings.processing import Conditioning, Illumination, Panels, Site, Stacks
from noiseflow.settings.products import Gathers, Image

KINDS = ("gathers", "images", "dispersion", "profiles", "dvv")  # of product
SLIPS = {
    "[“”‘’]": 'Use plain quotes, ", in place of the curly ones.',
    r"\\": "Write paths with /, or put them in single quotes.",
    r"= *\d+,\d": "Use a decimal point.",
    "= *(True|False)": "Write true and false in small letters.",
    "= *[A-Za-z]": "Put text in quotes.",
}


class Settings(Table):
    input: Input = Input()
    store: Storage = Storage()
    cluster: Cluster = Cluster()
    site: Site = Site()
    panels: Panels | None = None
    conditioning: Conditioning = Conditioning()
    illumination: Illumination | None = None
    stacks: Stacks = Stacks()
    gathers: dict[str, Gathers] = {}
    images: dict[str, Image] = {}
    dispersion: dict[str, Dispersion] = {}
    profiles: dict[str, Profile] = {}
    dvv: dict[str, Dvv] = {}

    @property
    def products(self) -> list[str]:
        """The slot of each, such as gathers/shots."""
        return [f"{kind}/{name}" for kind in KINDS for name in getattr(self, kind)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        stacked = [
            *(not g.file for g in self.gathers.values()),
            *(not d.gathers for d in self.dispersion.values()),
        ]
        if self.panels is None and (any(stacked) or self.images or self.illumination):
            raise refuse("[panels]", "is missing. Add it, with length, band and max_lag.")
        for name in sorted({"conditioning", "stacks"} & self.model_fields_set):
            if self.panels is None:
                raise refuse(f"[{name}]", "does nothing without [panels]. Add that, or remove it.")
        products: dict[str, Gathers | Image | Dispersion] = {
            f"gathers.{n}": g for n, g in self.gathers.items()
        }
        products |= {f"images.{name}": image for name, image in self.images.items()}
        products |= {f"dispersion.{name}": curve for name, curve in self.dispersion.items()}
        for key, product in products.items():
            balance = isinstance(product, Gathers) and product.balance
            finding = product.panels == "events" and not self.input.events
            selecting = finding or product.panels in ("body", "surface")
            if not self.illumination and (balance or selecting):
                raise refuse(
                    f"{key}.{'balance' if balance else 'panels'}",
                    "needs the diagnosis. Add [illumination] with a body_slowness, or remove it.",
                )
        return self

    @model_validator(mode="after")
    def _names_lead_somewhere(self) -> Self:
        named = [("site.profile", "profiles", self.site.profile)]
        for kind, key in (
            ("images", "baseline"),
            *((kind, "gathers") for kind in ("images", "dispersion", "dvv")),
        ):
            tables = getattr(self, kind).items()
            named += [(f"{kind}.{name}.{key}", "gathers", getattr(t, key)) for name, t in tables]
        for name, profile in self.profiles.items():
            named += [(f"profiles.{name}.dispersion", "dispersion", n) for n in profile.dispersion]
        for key, kind, wanted in named:
            if wanted is not None and wanted not in getattr(self, kind):
                raise refuse(
                    key,
                    f'is "{wanted}", but there is no [{kind}.{wanted}]. '
                    f"Add it, or name one of: {', '.join(getattr(self, kind)) or 'none so far'}.",
                )
        return self

    @model_validator(mode="after")
    def _gathers_suit(self) -> Self:
        users = {f"dispersion.{name}": curve.gathers for name, curve in self.dispersion.items()}
        users |= {f"dvv.{name}": series.gathers for name, series in self.dvv.items()}
        for key, wanted in users.items():
            if wanted and self.gathers[wanted].zero_offset:
                raise refuse(f"{key}.gathers", "names a zero-offset section. Name shot gathers.")
        for name, image in self.images.items():
            if any(self.gathers[n].zero_offset for n in (image.gathers, image.baseline) if n):
                image.check_for_section(f"images.{name}")
        for name, curve in self.dispersion.items():
            if curve.gathers and self.gathers[curve.gathers].matrices:
                raise refuse(
                    f"dispersion.{name}.gathers",
                    "names reflections. Name gathers of surface waves, or leave it out.",
                )
        for name, image in self.images.items():
            if any(self.gathers[n].boundary for n in (image.gathers, image.baseline) if n):
                raise refuse(f"images.{name}", "names surface-wave gathers. Name reflections.")
        for name, series in self.dvv.items():
            if self.gathers[series.gathers].file:
                raise refuse(f"dvv.{name}.gathers", "names imported shots. Name gathers of noise.")
            if series.period % self.stacks.period:
                raise refuse(
                    f"dvv.{name}.period",
                    f"is {series.period:g} s. Give a multiple of stacks.period, which is "
                    f"{self.stacks.period:g} s, or shorten that.",
                )
        return self


def load(folder: Path) -> Settings:
    path = folder / FILE
    if not path.is_file():
        raise InputError(
            f"{path} does not exist. Name a survey folder that holds one. "
            "`noiseflow init` writes one for your files."
        )
    try:
        return Settings.model_validate(_parse(read_text(path)))
    except ValidationError as error:
        raise InputError("\n".join(map(_explain, error.errors()))) from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(re.sub(r"(\"[^\"\n]*\"|'[^'\n]*')|\xa0", lambda m: m[1] or " ", text))
    except tomllib.TOMLDecodeError as error:
        number, lines = re.search(r"at line (\d+)", str(error)), text.rstrip().split("\n")
        line = lines[min(int(number[1]), len(lines)) - 1 if number else -1].strip()[:80]
        remedy = next(
            (remedy for sign, remedy in SLIPS.items() if re.search(sign, line)),
            "Correct that line.",
        )
        raise InputError(f"{FILE} is not valid TOML: {error}: {line}\n{remedy}") from None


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
    elif error["type"] in ("float_type", "int_type"):
        problem = f"is {error['input']!r}. Give a number, without quotes."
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
