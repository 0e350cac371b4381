"""From the settings' products to the results that should exist. Nothing is computed."""

import glob
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import groupby
from pathlib import Path

import numpy as np

from noiseflow.clock import SECOND
from noiseflow.engine.targets import Target
from noiseflow.errors import InputError
from noiseflow.formats.stations import Stations
from noiseflow.planning.digests import file_digest
from noiseflow.planning.period_targets import PeriodPlan
from noiseflow.planning.section_targets import section_target
from noiseflow.planning.timeline import Plan
from noiseflow.settings import Gathers, Settings, refuse
from noiseflow.stages.gathers import boundary, imported, mdd, recorded, restacked
from noiseflow.stages.gathers.boundary import build_boundary
from noiseflow.stages.gathers.ground import checked_ground
from noiseflow.stages.gathers.imported import build_imported
from noiseflow.stages.gathers.mdd import build_mdd
from noiseflow.stages.gathers.product import Product, resolve
from noiseflow.stages.gathers.recorded import build_recorded
from noiseflow.stages.gathers.restacked import build_restacked, or_empty
from noiseflow.stages.images import depth_section, directional, migrated, moveout
from noiseflow.stages.images.depth_section import build_depth_section
from noiseflow.stages.images.directional import Directional
from noiseflow.stages.images.migrated import build_image
from noiseflow.stages.images.moveout import build_velocity
from noiseflow.stages.monitoring import dvv
from noiseflow.stages.surface import dispersion, profile
from noiseflow.stages.surface.profile import build_profile, site_of
from noiseflow.store.ledger import Store


class Waiting(Exception):
    """A product needs the site's values, and the profile that gives them is not made yet."""


class Goals:
    """The ``targets`` that the user asked for, why any is ``refused``, and which are ``waiting``.

    A survey of imported shots alone has no ``plan``.
    """

    def __init__(
        self, folder: Path, settings: Settings, stations: Stations, plan: Plan | None, store: Store
    ) -> None:
        self.folder, self.settings, self.stations = folder, settings, stations
        self._plan, self._store = plan, store
        self.products: dict[str, Product] = {}  # by slot, the gathers that are made from stacks
        self.targets: list[Target] = []
        self.refused: dict[str, str] = {}
        self.waiting: list[str] = []
        self._picked = cache(self._pick)
        self._makers: dict[str, Callable[[str], Target]] = {
            "gathers": cache(self._gathers),
            "images": self._image,
            "dispersion": cache(self._dispersion),
            "profiles": cache(self._profile),
            "dvv": self._dvv,
        }
        if settings.illumination and plan:
            self.targets += filter(None, (period.diagnosis for period in plan.period_plans))
        if plan and plan.schedule and plan.schedule.distant:
            self.targets += filter(None, (period.incident for period in plan.period_plans))
        for slot in settings.products:
            try:
                self.targets.append(self._target(*slot.split("/", 1)))
            except InputError as error:
                self.refused[slot] = str(error)
            except Waiting:
                self.waiting.append(slot)

    def _target(self, kind: str, name: str) -> Target:
        return self._makers[kind](name)

    @property
    def plan(self) -> Plan:
        if self._plan is None:
            raise refuse("input.files", "is empty, and this product needs recordings. Name them.")
        return self._plan

    @property
    def _band(self) -> tuple[float, float]:
        assert self.settings.panels is not None
        return self.settings.panels.band

    @cached_property
    def _sited(self) -> Settings:
        """The settings, with what [site] takes from a profile."""
        site, store = self.settings.site, self._store
        if site.profile is None:
            return self.settings
        source = self._target("profiles", site.profile)
        if reason := store.refusal(source.slot, source.key):
            raise InputError(reason)
        if not source.current(store):
            raise Waiting
        depth = float(np.median(self.stations.depth)) if self.stations.names else 0.0
        site = site_of(store[source.slot], site, depth, sum(self._band) / 2)
        return self.settings.model_copy(update={"site": site})

    def _retrieval(
        self, key: str, settings: Gathers
    ) -> tuple[Product, Callable[[str, list[PeriodPlan]], Target]]:
        """The product, and what gives its target in a slot, for any periods."""
        plan, file = self.plan, settings.reference_field
        survey = self._sited if settings.matrices else self.settings
        reference = file_digest(self.folder / file, f"{key}.reference_field") if file else None
        product = resolve(key, settings, survey, plan.receivers, plan.framing, reference)
        recipe: tuple[object, ...] = (product,)
        build = partial(build_boundary if settings.boundary else build_recorded, product)
        version = boundary.VERSION if settings.boundary else recorded.VERSION
        if settings.matrices:
            ground = checked_ground(product, survey.site, self.folder)
            recipe = product, ground
            build = partial(build_mdd, product, ground)
            version = mdd.VERSION

        def target(slot: str, periods: list[PeriodPlan]) -> Target:
            totals = [plan.total(product, stacked, periods) for stacked in product.recipes]
            return Target(
                slot, version=version, recipe=recipe, build=build, inputs={"totals": totals}
            )

        return product, target

    def _by_period(self, name: str, seconds: float) -> dict[int, Target]:
        """The gathers of each stretch of time that has panels, by its start in ns."""
        key, settings, length = (
            f"gathers.{name}",
            self.settings.gathers[name],
            round(seconds) * SECOND,
        )
        (product, target), time, targets = self._retrieval(key, settings), self.plan.clock.time, {}
        periods = self.plan.within(key, settings)
        for number, group in groupby(periods, lambda plan: time(plan.period.first) // length):
            some = [*group]
            if all(any(plan.stack(recipe) for plan in some) for recipe in product.recipes):
                whole = target(f"period-gathers/{name}.{some[0].period.name}.{seconds:.0f}", some)
                build, first = partial(or_empty, whole.build), some[-1].period.first
                targets[number * length] = replace(
                    whole, build=build, rank=first, keeps_inputs=False
                )
        if not targets:
            raise refuse(key, "has no period with all its components. Choose fewer of them.")
        return targets

    def _gathers(self, name: str) -> Target:
        settings, slot, key = self.settings.gathers[name], f"gathers/{name}", f"gathers.{name}"
        if settings.file:
            paths, given = (
                matching(self.folder, settings.file),
                (self.stations, settings.free_surface),
            )
            crs = self.settings.input.crs or self._store.pinned("crs")
            recipe = [file_digest(path, f"{key}.file") for path in paths], given, crs
            return Target(
                slot,
                version=imported.VERSION,
                recipe=recipe,
                build=partial(build_imported, paths, *given, crs=crs),
            )
        if settings.zero_offset:
            return section_target(name, settings, self._sited.site, self.plan)
        if settings.stack != "linear":
            periods = [*self._by_period(name, self.settings.stacks.period).values()]
            return Target(
                slot,
                version=restacked.VERSION,
                recipe=settings.stack,
                build=partial(build_restacked, key, settings.stack),
                inputs={"periods": periods},
            )
        self.products[slot], target = self._retrieval(key, settings)
        return target(slot, self.plan.within(key, settings))

    def _image(self, name: str) -> Target:
        settings, slot, key = self.settings.images[name], f"images/{name}", f"images.{name}"
        model = self.folder / settings.velocity if settings.velocity else None
        digest = model and file_digest(model, f"{key}.velocity")
        recipe = {"settings": settings, "band": self._band, "model": digest}
        baseline = self._target("gathers", settings.baseline) if settings.baseline else None
        if settings.gathers is None:
            assert model is not None
            return self._directional(name, model, recipe, baseline)
        gathers = self._target("gathers", settings.gathers)
        if model and self.settings.gathers[settings.gathers].zero_offset:
            return Target(
                slot,
                version=depth_section.VERSION,
                recipe=recipe,
                build=partial(build_depth_section, key, settings, model),
                inputs={"section": gathers},
            )
        picks = None if model else self._picked(settings.baseline or settings.gathers)
        return Target(
            slot,
            version=migrated.VERSION,
            recipe=recipe,
            build=partial(build_image, key, settings, model, self._band),
            inputs={"gathers": gathers, "baseline": baseline, "picks": picks},
        )

    def _pick(self, name: str) -> Target:
        if (vp := self._sited.site.vp) is None:
            raise refuse(
                "site.vp",
                "is missing, and velocity analysis starts from it. Give the P velocity at the "
                "receivers in m/s, or give each image a velocity file.",
            )
        recipe = f"gathers.{name}", self._band, vp
        build = partial(build_velocity, *recipe)
        return Target(
            f"velocities/{name}",
            version=moveout.VERSION,
            recipe=recipe,
            build=build,
            inputs={"gathers": self._target("gathers", name)},
        )

    def _directional(
        self, name: str, model: Path, recipe: object, baseline: Target | None
    ) -> Target:
        settings, key, plan = self.settings.images[name], f"images.{name}", self.plan
        image = Directional.resolve(
            key, settings, model, self._sited, plan.receivers, plan.framing, self.folder
        )
        recipe, parts = (recipe, image.product, image.ground), []
        for part in plan.within(key, image.product.settings):
            if inputs := part.inputs(image.product.recipes[0]):
                slot = f"partial-images/{name}.{part.period.name}"
                build = partial(image.build_period, part.period)
                inputs["baseline"] = baseline
                parts.append(
                    Target(
                        slot,
                        version=directional.VERSION,
                        recipe=recipe,
                        build=build,
                        inputs=inputs,
                        rank=part.period.first,
                    )
                )
        return Target(
            f"images/{name}",
            version=directional.VERSION,
            recipe=recipe,
            build=image.build_total,
            inputs={"periods": parts},
        )

    def _dispersion(self, name: str) -> Target:
        settings, key = self.settings.dispersion[name], f"dispersion.{name}"
        if settings.gathers:
            gathers = self._target("gathers", settings.gathers)
        else:
            diagnosed, components = (
                self.settings.illumination is not None,
                self.plan.receivers.components,
            )
            own = dispersion.own_gathers(key, settings, self.stations, components, diagnosed)
            slot = f"surface-gathers/{name}"
            self.products[slot], target = self._retrieval(key, own)
            gathers = target(slot, self.plan.period_plans)
        build = partial(dispersion.build_dispersion, key, settings)
        return Target(
            f"dispersion/{name}",
            version=dispersion.VERSION,
            recipe=settings,
            build=build,
            inputs={"gathers": gathers},
        )

    def _profile(self, name: str) -> Target:
        settings = self.settings.profiles[name]
        curves = [self._target("dispersion", curve) for curve in settings.dispersion]
        build = partial(build_profile, f"profiles.{name}", settings)
        return Target(
            f"profiles/{name}",
            version=profile.VERSION,
            recipe=settings,
            build=build,
            inputs={"curves": curves},
        )

    def _dvv(self, name: str) -> Target:
        settings, key = self.settings.dvv[name], f"dvv.{name}"
        dvv.check_lags(key, settings, self.plan.max_lag, self._band)
        return dvv.dvv_target(name, settings, self._by_period(settings.gathers, settings.period))


def matching(folder: Path, pattern: str) -> list[Path]:
    """The file of that name, or else those that it matches as a glob."""
    names = (
        [] if (folder / pattern).exists() else glob.glob(pattern, root_dir=folder, recursive=True)
    )
    return [folder / name for name in sorted(names) or [pattern]]
