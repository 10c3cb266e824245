"""`ictp train`."""

import argparse
import time
from dataclasses import MISSING, Field, fields
from typing import Any, get_args, get_origin

from ictp.cli.read_flags import add_read_flags
from ictp.config.model import BASES, DTYPES, HIGHEST_RANK, ModelConfig
from ictp.config.settings import read_settings
from ictp.config.training import SETTINGS, TrainConfig

# Each group of flags starts at the named setting.
_GROUPS = {
    "train": "data",
    "epochs": "length of the run",
    "energy_weight": "loss and normalisation",
    "optimiser": "optimiser",
    "device": "hardware",
    "channels": "model",
}
_MODEL_HELP = {
    "channels": "features of each rank that an atom has",
    "max_rank": f"the highest tensor rank of the directions, l_max; from 0 to {HIGHEST_RANK}",
    "message_rank": "the highest rank that passes between layers, L; from 0 to max_rank",
    "correlation": "the most factors in a many-body product; from 1 to 6, or to 5 at max_rank 4",
    "layers": "message-passing layers",
    "cutoff": "the distance within which atoms are neighbours [Å]",
    "basis": f"the product basis, {' or '.join(BASES)}; sym leaves out mirrored products",
    "latent_channels": "couple this many channels in the product basis (default: uncoupled)",
    "dtype": f"the precision of the weights, {' or '.join(DTYPES)}",
    "bessel_functions": "inputs of the radial network",
    "envelope_power": "the power of the polynomial that falls to zero at the cutoff",
    "radial_hidden": "the widths of the radial network's hidden layers",
    "readout_hidden": "the width of the last readout's hidden layer",
    "spline_intervals": "intervals of each radial spline, between 0 and the cutoff",
    "zbl": "add a repulsive core at short distances; --zbl without --core chooses ZBL",
    "core": "the repulsion: nlh, fitted to each pair of elements, or the universal zbl",
    "fade_start": "the learned part fades inside this share of the shortest training distance",
    "radial_decay": "damp the radial functions as this power of the distance; from 0 to 8",
    "radial_warp": "make the radial basis e^X times as fine at 0 as at the cutoff; from 0 to 8",
}
_METAVARS = {
    **dict.fromkeys(("train", "valid", "test"), "FILE"),
    "out": "DIR",
    "init": "CKPT",
    "config_type_weights": "TYPE=X",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [CONFIG.yaml] --train FILE... --out DIR [options]"
    parser.epilog = "Each setting is a flag and a key of the file: `--max-rank 2` is `max_rank: 2`."
    parser.add_argument(
        "config",
        nargs="?",
        metavar="CONFIG.yaml",
        help="a YAML file of settings, which the flags override (default: none)",
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument(
        "--resume",
        action="store_true",
        help="continue the run in --out, or start it if there is none",
    )
    existing.add_argument("--overwrite", action="store_true", help="replace the run in --out")
    for setting in (*fields(TrainConfig), *fields(ModelConfig)):
        if setting.name in _GROUPS:
            group = parser.add_argument_group(_GROUPS[setting.name])
        if setting.name in SETTINGS:
            group.add_argument(f"--{setting.name.replace('_', '-')}", **_flag(setting))
    add_read_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    started = time.monotonic()
    settings = read_settings(arguments.config, SETTINGS) if arguments.config else {}
    flags = vars(arguments)
    settings |= {name: flags[name] for name in SETTINGS if flags.get(name) is not None}

    from ictp.train import train

    signal = train(settings, arguments.resume, arguments.overwrite, started)
    return 128 + signal if signal else 0


def _flag(setting: Field) -> dict[str, Any]:
    text = setting.metadata.get("help") or _MODEL_HELP.get(setting.name, "")
    if setting.default not in (None, (), MISSING):
        text += f" (default: {_as_typed(setting.default)})"
    if setting.type in (bool, bool | None):
        return {"help": text, "action": argparse.BooleanOptionalAction}
    if "choices" in setting.metadata:
        return {"help": text, "type": str.lower, "choices": setting.metadata["choices"]}
    kinds = (setting.type, *get_args(setting.type))
    metavar = "N" if int in kinds else "X" if float in kinds else "NAME"
    flag = {"help": text, "metavar": _METAVARS.get(setting.name, metavar)}
    if get_origin(setting.type) in (tuple, dict):
        flag |= {"nargs": "+", "action": "extend"}
    return flag


def _as_typed(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return " ".join(map(str, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
