"""The tables that say where recordings come from and where they are kept."""

import re
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from noiseflow.clock import nanoseconds
from noiseflow.formats.pieces import Hints
from noiseflow.settings.base import Component, Number, Positive, Table, moment, refuse

FASTEST_RATE = 100_000.0  # Hz
Rate = Annotated[Number, Field(ge=1 / 60, le=FASTEST_RATE)]


class Headers(Table):
    """What some files' headers lack or get wrong."""

    start: Any = None
    shift: Annotated[Number, Field(ge=-4e9, le=4e9)] = 0.0
    rate: Rate | None = None
    stations: Any = None
    component: Component | None = None
    samples: Annotated[int, Field(strict=True, gt=0)] | None = None
    byte_order: Literal["big", "little"] | None = None
    coordinate_scale: Positive | None = None

    @field_validator("start")
    @classmethod
    def _time_or_pattern(cls, start: object) -> object:
        if isinstance(start, str) and "%" in start:
            fields = "".join(re.findall("%(.)", start))
            if (
                not re.search("[Yy]", fields)
                or not re.search("[dj]", fields)
                or fields.strip("YymbdjHMSf")
            ):
                raise ValueError(
                    f'is "{start}". Build it from %Y, %m and %d or %j, %H, %M, %S and %f'
                )
            return start
        return nanoseconds(moment(start))

    @field_validator("stations")
    @classmethod
    def _names_or_pattern(cls, stations: object) -> object:
        if isinstance(stations, list) and stations and len({*map(str, stations)}) == len(stations):
            return tuple(map(str, stations))
        try:
            return re.compile(stations).pattern  # type: ignore[call-overload]
        except (re.error, TypeError):
            raise ValueError(
                "must list different names, or be a regular expression for the file's name"
            ) from None


class Rename(Table):
    stations: dict[str, str] = {}
    channels: dict[str, str] = {}


class Input(Table):
    files: list[str] = []
    stations: str | None = None
    events: str | None = None
    picks: str | None = None
    crs: str | None = None
    gain: dict[Component, Number] = {}
    remove_response: bool = False
    rate: Rate | None = None
    headers: dict[str, Headers] = {}
    rename: Rename = Rename()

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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.remove_response and self.gain:
            raise refuse("input.gain", "and input.remove_response both calibrate. Remove one.")
        if self.picks and not self.events:
            raise refuse("input.picks", "needs the events that were picked. Add input.events.")
        return self

    def hints(self, name: str) -> Hints:
        """For one file. Where several patterns match it, the later ones win."""
        given: dict[str, Any] = {}
        for pattern, headers in self.headers.items():
            if name == pattern or fnmatchcase(name, pattern.replace("**/", "*")):
                given |= {key: getattr(headers, key) for key in headers.model_fields_set}
        return Hints(name, **given)


class Storage(Table):
    url: str = "store"

    @field_validator("url")
    @classmethod
    def _folder_or_s3(cls, url: str) -> str:
        if not url.strip("/.") or ("://" in url and not re.fullmatch("s3://[^/]+/[^/].*", url)):
            raise ValueError(f'is "{url}". Give a folder of its own, or s3://BUCKET/FOLDER')
        return url.rstrip("/")
