"""Errors in the settings, worded so that they name the key and the remedy."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, get_args, get_origin

from noiseflow.errors import InputError
from noiseflow.settings.base import Table, refuse
from noiseflow.settings.whole import Settings


def explain(error: Mapping[str, Any]) -> str:
    """One of pydantic's errors as a line for the user."""
    key = ".".join(part for part in error["loc"] if isinstance(part, str) and part != "[key]")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return str(cause)
    if cause is not None:
        problem = f"{cause}."
    elif error["type"] == "missing" and isinstance(error["loc"][-1], str):
        problem = "is missing. Add it."
    elif error["type"] == "extra_forbidden":
        problem = not_a_setting(error["loc"][-1], keys_at(error["loc"][:-1]))
    elif error["type"] in ("float_type", "int_type"):
        problem = f"is {error['input']!r}. Give a number, without quotes."
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"is {error['input']!r}, but must be a table, such as [gathers.shots] or [site]."
    elif error["type"] in ("missing", "tuple_type", "too_long"):
        problem = f"is {error['input']!r}. Give two numbers, such as [3.0, 24.0]."
    else:
        problem = f"is {error['input']!r}. {error['msg'].replace('Input should', 'It must')}."
    return str(refuse(key, problem))


def not_a_setting(key: str, known: list[str]) -> str:
    if close := get_close_matches(key.lower(), known, 1):
        return f"is not a setting. Did you mean {close[0]}?"
    return f"is not a setting. Use one of: {', '.join(known)}."


def keys_at(location: Sequence[str]) -> list[str]:
    """The keys of the table at ``location``. There are none where the user chooses the names."""
    kind: Any = Settings
    for part in location:
        if get_origin(kind) is dict:
            _, kind = get_args(kind)
        elif _is_table(kind):
            kind = kind.model_fields[part].annotation
            if get_origin(kind) is not dict:  # An optional table is a union with None.
                kind = next(filter(_is_table, get_args(kind)), kind)
    return list(kind.model_fields) if _is_table(kind) else []


def _is_table(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Table)
