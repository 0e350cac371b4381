"""The few facts about a result that the ledger keeps, so that nobody has to open it for them."""

from dataclasses import dataclass, fields
from typing import Self

from noiseflow.store.result import Result


@dataclass(frozen=True, kw_only=True)
class Summary:
    """``notes`` are warnings for the user. A stage adds its own facts in a subclass."""

    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, result: Result) -> Self:
        """A fact that the result lacks, as one of an earlier release may, takes its default."""
        stored = result.summary
        facts = {fact.name: stored[fact.name] for fact in fields(cls) if fact.name in stored}
        return cls(**facts | {"notes": tuple(stored.get("notes", ()))})
