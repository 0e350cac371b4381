"""From a table of images to its target, by either route."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from noiseflow.engine.targets import Target
from noiseflow.planning.named_files import file_digest
from noiseflow.planning.timeline import Plan
from noiseflow.settings import Image, Settings, refuse
from noiseflow.stages.images import depth_section, directional, migrated, moveout, update


@dataclass(frozen=True, eq=False)
class Imaging:
    name: str
    settings: Image
    folder: Path
    band: tuple[float, float]

    @property
    def slot(self) -> str:
        return f"images/{self.name}"

    @property
    def key(self) -> str:
        return f"images.{self.name}"

    @property
    def model(self) -> Path | None:
        return self.folder / self.settings.velocity if self.settings.velocity else None

    @property
    def recipe(self) -> dict[str, object]:
        digest = file_digest(self.model, f"{self.key}.velocity") if self.model else None
        return {"settings": self.settings, "band": self.band, "model": digest}

    def of_gathers(self, gathers: Target, baseline: Target | None, picks: Target | None) -> Target:
        """Without a model, the velocities are the ``picks``. An update uses any baseline."""
        updated = self._updated(baseline or gathers, picks) if self.settings.update else None
        return Target(
            self.slot,
            version=migrated.version(self.settings.method),
            recipe=self.recipe,
            build=partial(migrated.build_image, self.key, self.settings, self.model, self.band),
            inputs={"gathers": gathers, "baseline": baseline, "picks": picks, "updated": updated},
        )

    def _updated(self, gathers: Target, picks: Target | None) -> Target:
        """It stays when only the image's method or steps change."""
        max_depth = self.settings.max_depth
        return Target(
            f"updates/{self.name}",
            version=update.VERSION + migrated.version("kirchhoff"),
            recipe=self.recipe | {"settings": max_depth},
            build=partial(update.build_update, self.key, max_depth, self.model, self.band),
            inputs={"gathers": gathers, "picks": picks},
        )

    def of_section(self, section: Target) -> Target:
        assert self.model is not None
        return Target(
            self.slot,
            version=depth_section.VERSION,
            recipe=self.recipe,
            build=partial(depth_section.build_depth_section, self.key, self.settings, self.model),
            inputs={"section": section},
        )

    def of_panels(self, survey: Settings, plan: Plan, baseline: Target | None) -> Target:
        """A directional image is the sum of one partial image for each period."""
        assert self.model is not None
        recipe = self.recipe
        image = directional.Directional.resolve(
            self.key, self.settings, self.model, survey, plan.receivers, plan.framing, self.folder
        )
        recipe |= {"product": image.product, "ground": image.ground}
        periods = [
            Target(
                f"partial-images/{self.name}.{part.period.name}",
                version=directional.VERSION,
                recipe=recipe,
                build=partial(image.build_period, part.period),
                inputs=inputs | {"baseline": baseline},
                rank=part.period.first,
            )
            for part in plan.within(self.key, image.product.settings)
            if (inputs := part.inputs(image.product.recipes[0]))
        ]
        return Target(
            self.slot,
            version=directional.VERSION,
            recipe=recipe,
            build=image.build_total,
            inputs={"periods": periods},
            notes=(*image.product.notes, *image.ground.notes),
        )


def picked_velocities(
    name: str, gathers: Target, band: tuple[float, float], vp: float | None
) -> Target:
    """The velocity analysis of the gathers of this name, which all their images share."""
    if vp is None:
        raise refuse(
            "site.vp",
            "is missing, and velocity analysis starts from it. Give the P velocity at the "
            "receivers in m/s, or give each image a velocity file.",
        )
    return Target(
        f"velocities/{name}",
        version=moveout.VERSION,
        recipe={"band": band, "vp": vp},
        build=partial(moveout.build_velocity, f"gathers.{name}", band, vp),
        inputs={"gathers": gathers},
    )
