"""The settings of `ictp melt`."""

from dataclasses import dataclass, field
from typing import Any

from ictp.config.learning import PRESSURES
from ictp.config.settings import check_fields, setting
from ictp.config.writing import format_setting, template_setting
from ictp.errors import ICTPError


@dataclass(frozen=True)
class MeltConfig:
    """The flags of `ictp melt` that a run keeps, under their names."""

    model: str
    structure: str
    labeller: tuple[str, ...] = ()
    alloy: bool | None = setting(
        None,
        "the elements share all sites at random (default: off, but a cell that looks random must "
        "say which)",
    )
    pressure: float = setting(0.0, "the pressure [GPa]", ge=PRESSURES[0], le=PRESSURES[1])
    error: float = setting(1.0, "run on until the error is at most this [percent]", ge=0.05, le=20)
    atoms: int = setting(
        1100,
        "the most atoms in the first large cell; a quarter is the small one",
        ge=520,
        le=20_000,
    )
    confirm: bool = setting(False, "also find the melting point by coexistence, and compare")
    dft: bool = setting(False, "correct the result by DFT: write inputs, and read them at --resume")
    format: str | None = format_setting()
    template: str | None = template_setting()
    max_labels: int = setting(48, "the frames to label, half of each phase", ge=12, le=2000)
    max_atoms: int = setting(128, "the most atoms in a frame to label", ge=48, le=2000)
    seed: int = setting(0, "the seed of the dynamics and of an alloy's cells", ge=0, lt=2**63)
    reading: dict[str, Any] = field(default_factory=dict)  # fields of ReadOptions

    def __post_init__(self) -> None:
        object.__setattr__(self, "labeller", tuple(self.labeller))
        check_fields(self)
        if self.labeller and self.by_files:
            raise ICTPError("--dft, --format and --template take the place of --labeller.")

    @property
    def by_files(self) -> bool:
        return bool(self.dft or self.format or self.template)
