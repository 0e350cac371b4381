"""What all tables of settings share."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from noiseflow.errors import InputError

FILE = "noiseflow.toml"

Component = Literal["h", "z", "n", "e", "a"]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]


def moment(value: object) -> date:
    """A date or a time, whether TOML's own or in quotes."""
    if isinstance(value, str):
        try:
            return date.fromisoformat(value) if len(value) <= 10 else datetime.fromisoformat(value)
        except ValueError:
            pass
    if not isinstance(value, date):
        raise ValueError(f"is {value!r}. Give a date or a UTC time, such as 2026-03-01T12:00:00")
    return value


Moment = Annotated[Any, BeforeValidator(moment)]


def refuse(key: str, problem: str) -> InputError:
    """The error for a setting that cannot be used."""
    return InputError(f"{FILE}: {key} {problem}")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
