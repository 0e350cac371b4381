"""A survey folder as it is at one moment: its settings, its tables and its store."""

from functools import cached_property
from pathlib import Path

from noiseflow import settings
from noiseflow.errors import InputError
from noiseflow.formats.stations import Stations, read_stations
from noiseflow.stages.ingest.manifest import Stamp, find_files
from noiseflow.stages.plan import Plan
from noiseflow.stages.records import stored_clock, stored_days
from noiseflow.stages.sizes import Sizes
from noiseflow.store.ledger import Store


class Project:
    def __init__(self, folder: Path) -> None:
        self.folder, self.settings, self.sizes = folder, settings.load(folder), Sizes()
        self.report = folder / "report.html"
        self._plan: Plan | None = None

    @cached_property
    def store(self) -> Store:
        return Store(str(self.folder / "store"))

    @cached_property
    def stations(self) -> Stations:
        return read_stations(self.folder / self.settings.input.stations)

    def files(self) -> dict[str, Stamp]:
        """What ``input.files`` matches, apart from the survey's own files."""
        own = [settings.FILE, self.store.url, self.report, self.settings.input.stations]
        own += [gathers.file for gathers in self.settings.gathers.values() if gathers.file]
        own += [image.velocity for image in self.settings.images.values()]
        return find_files(
            self.folder, self.settings.input.files, [self.folder / str(name) for name in own]
        )

    def plan(self) -> Plan:
        """The plan for the days that are stored now."""
        clock, days = stored_clock(self.store), stored_days(self.store)
        if clock is None or not days:
            raise InputError(f"{self.folder} has no stored recordings yet. Run the survey first.")
        if self._plan is None or self._plan.days != days:
            self._plan = Plan(self.folder, self.settings, self.stations, clock, days, self.sizes)
        return self._plan
