"""The settings of `ictp learn`."""

import math
from dataclasses import dataclass, field
from typing import Any

from ictp.config.engines import MOST_THREADS
from ictp.config.settings import check_fields, setting
from ictp.config.writing import CODES, format_setting, template_setting
from ictp.errors import ICTPError

HOTTEST = 20_000  # K
PRESSURES = (-20, 500)  # GPa
# The loop sets these for each training.
_OWN = ("train", "valid", "test", "out", "init", "epochs", "max_minutes", "train_size")


@dataclass(frozen=True)
class LearnConfig:
    """The flags of `ictp learn`, under their names."""

    structures: tuple[str, ...]
    temperatures: tuple[float, float]  # K
    pressures: tuple[float, float] = (0.0, 0.0)  # GPa
    labeller: tuple[str, ...] = ()
    max_labels: int = setting(200, "the most frames to label, failed ones included", ge=4)
    max_atoms: int = setting(64, "the most atoms in a frame", ge=4)
    alloy: bool = setting(False, "also shuffle the elements, and vary the composition")
    defects: bool = setting(
        True, "label, fit and check the defects, faults and holes of each ordered phase"
    )
    wide: bool = setting(
        False, "also learn collisions, other lattices, clusters, and squeezed or random cells"
    )
    distil: bool = setting(
        False,
        "the labeller is a cheap potential: spend all labels in a few rounds, and let the data of "
        "--train win over it",
    )
    train: tuple[str, ...] = setting(
        (), "labelled data to start from (default: none)", metavar="FILE"
    )
    init: str | None = setting(
        None, "a checkpoint to fine-tune (default: a new model)", metavar="CKPT"
    )
    format: str | None = format_setting()
    template: str | None = template_setting()
    md_steps: int = setting(400, "the length of an exploring run", ge=20)
    train_steps: int | None = setting(
        None,
        "the length of the last training; a round takes an eighth "
        "(default: 50 for each frame, from 1,000 to 40,000)",
        ge=1,
    )
    seed: int = setting(0, "the seed of the frames, the MD and the weights", ge=0)
    threads: int = setting(1, "CPU threads for training and MD", ge=1, le=MOST_THREADS)
    check_labels: bool = setting(True, "check the labels by physics, as `ictp train` does")
    training: dict[str, Any] = field(default_factory=dict)  # settings of `ictp train`
    reading: dict[str, Any] = field(default_factory=dict)  # fields of ReadOptions

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, list):
                object.__setattr__(self, name, tuple(value))
        check_fields(self)
        _check_range("temperatures", self.temperatures, (0, HOTTEST), "K")
        _check_range("pressures", self.pressures, PRESSURES, "GPa")
        if not self.temperatures[1]:
            raise ICTPError("The higher of --temperatures must be above 0 K.")
        if self.template and self.format not in (None, *CODES):
            raise ICTPError(
                f"--template is for inputs of DFT codes, not for --format {self.format}."
            )
        if own := [name for name in _OWN if self.training.get(name) not in (None, (), [])]:
            raise ICTPError(
                f"--config sets {own[0]}, which `ictp learn` chooses for each training. Leave it "
                "out. --train-steps sets the length."
            )


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_range(name: str, ends: tuple[float, float], limits: tuple[int, int], unit: str) -> None:
    low, high = ends
    if not (math.isfinite(low + high) and limits[0] <= low <= high <= limits[1]):
        raise ICTPError(
            f"--{name} takes the lower and then the higher, from {limits[0]} to {limits[1]} "
            f"{unit}, not {low:g} and {high:g}."
        )
