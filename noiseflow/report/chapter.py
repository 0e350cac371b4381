"""The report's parts, each of which answers a question, and their chapters."""

import base64
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from noiseflow.report.figures import Picture
from noiseflow.report.stepper import Stepper


@dataclass
class Chapter:
    """The table's first row is its heading. A figure is a PNG in base 64, with its caption."""

    title: str
    finding: str = ""
    table: list[list[str]] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)
    steppers: list[Stepper] = field(default_factory=list)
    settings: str = ""  # TOML to paste

    def show(self, figure: Figure, caption: str) -> None:
        assert isinstance(figure, Picture)
        self.figures.append((base64.b64encode(figure._repr_png_()).decode(), caption))

    def filled_table(self) -> list[tuple[str, ...]]:
        """The table without the columns that hold only their heading."""
        columns = [column for column in zip(*self.table, strict=True) if any(column[1:])]
        return list(zip(*columns, strict=True))


@dataclass
class Part:
    """A question, its answer in a few sentences, any warnings, and the chapters that show it."""

    question: str
    answer: str
    chapters: list[Chapter]
    notes: list[str] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
