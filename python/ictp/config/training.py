"""The settings of a training run."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from ictp.config.engines import ENGINES, MOST_THREADS
from ictp.config.model import ModelConfig
from ictp.config.presets import PRESETS
from ictp.config.reading import ReadOptions
from ictp.config.settings import check_fields, checked, known_name, setting
from ictp.errors import ICTPError
from ictp.migrations import CONFIG_VERSION, earlier_presets, todays_settings

PATH_SETTINGS = ("train", "valid", "test", "out", "init")
TUNING_RATE = 0.2  # of the usual learning rate


@dataclass(frozen=True, kw_only=True)
class TrainConfig:
    """A config file and the flags name these fields and those of its two parts, all flat."""

    train: tuple[str, ...] = setting(
        (), "training data: files, folders or globs (default: none)", metavar="FILE"
    )
    valid: tuple[str, ...] = setting(
        (), "validation data (default: split from --train)", metavar="FILE"
    )
    test: tuple[str, ...] = setting(
        (),
        "test data, used only for the final report (default: what --train-size leaves over)",
        metavar="FILE",
    )
    out: str | None = setting(
        None, "the folder of the run, which must be named (default: none)", metavar="DIR"
    )
    init: str | None = setting(
        None, "a checkpoint to fine-tune (default: a new model)", metavar="CKPT"
    )
    replay: bool | None = setting(
        None,
        "with --init, also train on frames that the old model labels, so that it keeps what the "
        "new data lack (default: on where they lack some of its elements or pairs)",
    )
    check_labels: bool = setting(
        True, "check signs, units and energy zeros by physics, and set wild frames aside"
    )
    energy_zeros: str = setting(
        "shared",
        "file gives each file or folder of --train its own energy zero, even where the check finds "
        "no step; the model takes the first one's",
        choices=("shared", "file"),
    )
    preset: str = setting(
        "materials",
        "a set of defaults; fast is for the cheapest MD, and molecules suits small molecular sets",
        choices=tuple(PRESETS),
    )
    config_version: int = setting(
        CONFIG_VERSION,
        "the version that a config was written for, which decides what it means by a setting "
        "that it leaves out",
        ge=1,
    )
    valid_fraction: float = setting(0.05, "the part of --train that validates", ge=0, lt=1)
    valid_size: int | None = setting(
        None, "the number of frames that validate (default: by --valid-fraction)", ge=0
    )
    train_size: int | None = setting(
        None, "train on only this many random frames (default: all)", ge=1
    )

    epochs: int | None = setting(
        None,
        "passes over the data; 0 saves the initial model (default: 40,000 times --batch-size "
        "frames or 200 atoms, but from 30 to 500 epochs, and three times that with --preset fast; "
        "with --max-minutes, as many as fit)",
        ge=0,
    )
    max_minutes: float | None = setting(
        None, "fit the whole run into this time [minutes] (default: no limit)", gt=0
    )
    patience: int | None = setting(
        None, "stop after this many epochs with no gain (default: no limit)", ge=1
    )
    cool_down: bool | None = setting(
        None, "on overfitting, go back and finish at a low rate (default: on, unless --epochs)"
    )
    batch_size: int | None = setting(
        None, "frames in a step, over all processes (default: by --batch-atoms)", ge=1
    )
    batch_atoms: int | None = setting(
        None,
        "about this many atoms in a step of each process, and at most a tenth of the frames "
        "(default: from 200 to 8,000, as the data, the epochs and the threads allow)",
        ge=1,
    )
    seed: int = setting(0, "the seed of the weights, the split and the order", ge=0, lt=2**63)

    energy_weight: float = setting(200.0, "the weight of (energy error)^2 / atoms [1/eV^2]", ge=0)
    forces_weight: float = setting(
        1.0, "the weight of each atom's (force error)^2 [Å^2/eV^2]", ge=0
    )
    stress_weight: float = setting(
        0.2, "the weight of (volume × stress error)^2 / atoms [1/eV^2]", ge=0
    )
    energy_ramp: float = setting(
        200.0, "energy_weight rises by this factor over a cosine schedule; 1 for none", ge=1
    )
    least_atoms: float | None = setting(
        None,
        "a smaller cell's energy counts as that of a cell of this size [atoms] "
        "(default: the mean size of a training frame; 1 with amsgrad)",
        ge=1,
    )
    floating_zero: bool | None = setting(
        None,
        "fit energy differences within a batch until the rate is low "
        "(default: on, but off with amsgrad or --init)",
    )
    huber_delta: float = setting(
        0.1, "weighted errors past this count linearly; 0 gives the squared loss", ge=0
    )
    config_type_weights: dict[str, float] = field(
        default_factory=dict,
        metadata={
            "help": "factors on the loss by config_type, such as Surface=3 (default: 1)",
            "metavar": "TYPE=X",
            "ge": 0,
        },
    )
    isolated_atoms: str = setting(
        "exact",
        "reproduce lone atoms exactly, use them as the paper's shifts, or treat them as any frame",
        choices=("exact", "shift", "ordinary"),
    )
    centre_energies: bool = setting(
        True, "at the end, shift all element energies so that the median training error is 0"
    )
    bound: bool = setting(
        True, "after training, limit each atom's energy to the data's range, which fills holes"
    )
    neighbour_norm: str = setting(
        "density",
        "divide sums over neighbours by their typical size, their mean number, its root, or 1",
        choices=("density", "mean", "sqrt", "none"),
    )

    optimiser: str = setting("soap", "the optimiser", choices=("soap", "amsgrad"))
    learning_rate: float | None = setting(
        None,
        "the learning rate at its peak (default: 0.01; with --init 0.002, unless the data are far "
        "from what the model knows)",
        gt=0,
    )
    share_elements: bool | None = setting(
        None,
        "similar metals start alike and learn together "
        "(default: on, but off with amsgrad or --init)",
    )
    readout_start: float | None = setting(
        None,
        "a factor on the initial readouts "
        "(default: 0.1; 1 with amsgrad, or where metals share their weights)",
        gt=0,
    )
    schedule: str = setting("cosine", "how the learning rate falls", choices=("cosine", "plateau"))
    plateau_patience: int = setting(
        50, "epochs with no gain before the plateau schedule lowers the rate", ge=0
    )
    plateau_factor: float = setting(0.8, "the factor by which it then lowers the rate", gt=0, lt=1)
    weight_decay: float = setting(
        0.0, "the L2 penalty on the weights of the mixing and the products", ge=0
    )
    weight_average: float = setting(
        0.998, "the decay, at each step, of the moving average of the weights", ge=0, lt=1
    )
    gradient_clip: float = setting(
        2.0, "limit a gradient to this multiple of the recent norm; 0 for no limit", ge=0
    )

    device: str = setting("auto", "cpu, cuda, cuda:N, or auto for the faster of them")
    engine: str = setting("auto", "the native kernels (CPU only), or torch", choices=ENGINES)
    tf32: bool | None = setting(
        None, "on a GPU, round matrix products to TF32, for speed (default: as torch is set)"
    )
    threads: int | None = setting(
        None, "CPU threads (default: torch's choice)", ge=1, le=MOST_THREADS
    )

    model: ModelConfig = field(default_factory=ModelConfig)
    reading: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        check_fields(self)
        if not (self.energy_weight or self.forces_weight or self.stress_weight):
            raise ICTPError("energy_weight, forces_weight and stress_weight are all 0.")
        if 0 < self.gradient_clip <= 1:
            raise ICTPError(f"gradient_clip must be 0 or above 1, not {self.gradient_clip}.")

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "TrainConfig":
        """Build a config from flat settings, whose values may still be text."""
        values = todays_settings(parse_settings(settings))
        preset = dict((PRESETS | earlier_presets(values))[values.get("preset", cls.preset)])
        if "channels" in values:  # the coupling's cost would grow with their square
            preset.pop("latent_channels", None)
        if values.get("init") and "learning_rate" in preset:
            preset["learning_rate"] *= TUNING_RATE
        if "max_rank" in values and "message_rank" in preset:
            preset["message_rank"] = min(preset["message_rank"], values["max_rank"])
        values = preset | values
        if not values.pop("config_version", None) and values.get("zbl"):  # asked for by name
            values.setdefault("core", "zbl")
        model = ModelConfig(**_take(values, ModelConfig))
        reading = ReadOptions(**_take(values, ReadOptions))
        return cls(**values, model=model, reading=reading)

    def settings(self) -> dict[str, Any]:
        """The flat form, in plain containers."""
        values = asdict(self)
        values |= values.pop("model") | values.pop("reading")
        values = {"config_version": self.config_version} | values
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


SETTINGS = {
    one.name: one
    for part in (TrainConfig, ModelConfig, ReadOptions)
    for one in fields(part)
    if one.metadata
}


def parse_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Check the names, and give each value the type of its field."""
    named = {known_name(key, SETTINGS): value for key, value in settings.items()}
    values = {name: checked(SETTINGS[name], value) for name, value in named.items()}
    return values | ({"device": values["device"].lower()} if "device" in values else {})


def _take(values: dict[str, Any], part: Any) -> dict[str, Any]:
    return {item.name: values.pop(item.name) for item in fields(part) if item.name in values}
