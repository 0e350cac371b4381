"""The setting or the argument that an error blames."""

from dataclasses import dataclass

from noiseflow.errors import InputError
from noiseflow.settings import refuse


@dataclass(frozen=True)
class Setting:
    """A ``key`` in noiseflow.toml, or, if it is not ``in_file``, an argument of a step.

    A step's image as a whole has an empty key.
    """

    key: str
    in_file: bool = True

    def child(self, name: str) -> "Setting":
        return Setting(f"{self.key}.{name}" if self.key else name, self.in_file)

    def refuse(self, problem: str) -> InputError:
        if self.in_file:
            return refuse(self.key, problem)
        subject = f"The argument {self.key}" if self.key else "The image"
        return InputError(f"{subject} {problem}")
