"""The shape of a model."""

from dataclasses import dataclass

from ictp.config.settings import check_fields, setting
from ictp.errors import ICTPError

DTYPES = ("float32", "float64")
HIGHEST_RANK = 4
_WIDEST = 4096  # far above real use. model/size.py limits what the sizes make together


@dataclass(frozen=True)
class ModelConfig:
    """Everything that fixes a model's architecture, apart from its elements."""

    channels: int = setting(32, "features of each rank that an atom has", ge=1, le=_WIDEST)
    max_rank: int = setting(
        3, "the highest tensor rank of the directions, l_max", ge=0, le=HIGHEST_RANK
    )
    message_rank: int = setting(
        1, "the highest rank that passes between layers, L; up to max_rank", ge=0
    )
    correlation: int = setting(
        3, "the most factors in a many-body product; up to 5 at max_rank 4", ge=1, le=6
    )
    layers: int = setting(2, "message-passing layers", ge=1, le=32)
    cutoff: float = setting(5.0, "the distance within which atoms are neighbours [Å]", gt=0)
    basis: str = setting(
        "sym", "the product basis; sym leaves out mirrored products", choices=("sym", "full")
    )
    latent_channels: int | None = setting(
        None,
        "couple this many channels in the product basis (default: 16, but none with --channels)",
        ge=1,
        le=_WIDEST,
    )
    dtype: str = setting("float32", "the precision of the weights", choices=DTYPES)
    bessel_functions: int = setting(8, "inputs of the radial network", ge=1, le=1024)
    envelope_power: int = setting(
        5, "the power of the polynomial that falls to zero at the cutoff", ge=1, le=100
    )
    radial_hidden: tuple[int, ...] = setting(
        (64, 64, 64), "the widths of the radial network's hidden layers", ge=1, le=_WIDEST
    )
    readout_hidden: int = setting(
        16, "the width of the last readout's hidden layer", ge=1, le=_WIDEST
    )
    spline_intervals: int = setting(
        128, "intervals of each radial spline, between 0 and the cutoff", ge=8, le=65_536
    )
    zbl: bool = setting(
        True, "add a repulsive core at short distances; --zbl without --core chooses ZBL"
    )
    radial_decay: float = setting(
        0.0, "damp the radial functions as this power of the distance", ge=0, le=8
    )
    radial_warp: float = setting(
        0.0, "make the radial basis e^X times as fine at 0 as at the cutoff", ge=0, le=8
    )
    core: str = setting(
        "nlh",
        "the repulsion: nlh is fitted to each pair of elements, and zbl is universal",
        choices=("nlh", "zbl"),
    )
    fade_start: float = setting(
        0.97,
        "the learned part fades inside this share of the shortest training distance",
        ge=0.5,
        le=1,
    )

    def __post_init__(self) -> None:
        check_fields(self)
        if len(self.radial_hidden) > 32:
            raise ICTPError("radial_hidden must have at most 32 widths.")
        limits = {"message_rank": self.max_rank, "correlation": 6 if self.max_rank < 4 else 5}
        for name, most in limits.items():
            if (value := getattr(self, name)) > most:
                raise ICTPError(
                    f"{name} must be at most {most} at max_rank {self.max_rank}, not {value}."
                )

    def ranks(self, layer: int) -> tuple[int, int]:
        """The highest rank of the features that enter and that leave a layer."""
        return (
            self.message_rank if layer > 0 else 0,
            self.message_rank if layer < self.layers - 1 else 0,
        )
