"""One part of the report."""

import base64
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from noiseflow.report.figures import Picture


@dataclass
class Section:
    title: str
    finding: str = ""
    table: list[list[str]] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)

    def show(self, figure: Figure, caption: str) -> None:
        assert isinstance(figure, Picture)
        self.figures.append((base64.b64encode(figure._repr_png_()).decode(), caption))

    def filled_table(self) -> list[tuple[str, ...]]:
        """Without the columns that hold only their heading."""
        return [*zip(*(c for c in zip(*self.table, strict=True) if any(c[1:])), strict=True)]
