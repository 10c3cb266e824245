"""`ictp learn`."""

import argparse
from dataclasses import fields
from functools import partial

from ictp.cli.setting_flags import add_read_flags, add_settings, read_flag_values
from ictp.config.labeller import HELP, METAVAR
from ictp.config.learning import LearnConfig
from ictp.config.settings import read_settings
from ictp.config.training import SETTINGS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s STRUCTURE... --temperatures LOW HIGH --out DIR [options]"
    add, ends = parser.add_argument, ("LOW", "HIGH")
    add(
        "structures",
        nargs="*",
        metavar="STRUCTURE",
        help="periodic cells: POSCAR, CIF, extended XYZ, or inputs of pw.x, FHI-aims or CASTEP "
        "(default: those of the run to resume)",
    )
    add(
        "--temperatures",
        nargs=2,
        type=float,
        metavar=ends,
        help="the range to explore, which a new run must name [K] (default: none)",
    )
    add("--out", "-o", required=True, metavar="DIR", help="the folder of the run")
    add(
        "--labeller",
        nargs="+",
        metavar=METAVAR,
        help=f"{HELP} (default: write inputs for DFT, and stop)",
    )
    add(
        "--pressures",
        nargs=2,
        type=float,
        metavar=ends,
        help="the range to explore [GPa] (default: 0 0)",
    )
    add("--resume", action="store_true", help="go on with the run in --out, with its settings")
    add(
        "--config",
        metavar="FILE",
        help="settings of `ictp train` in YAML, such as the model's size (default: none)",
    )
    add_settings(parser, LearnConfig)
    add_read_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = {one.name: getattr(arguments, one.name, None) for one in fields(LearnConfig)}
    settings["structures"] = arguments.structures or None
    settings["reading"] = read_flag_values(arguments) or None
    if arguments.config:
        settings["training"] = read_settings(arguments.config, SETTINGS)

    from ictp.learn import Ending, learn

    ending = learn(settings, arguments.out, resume=arguments.resume, say=partial(print, flush=True))
    return 3 if ending is Ending.INACCURATE else 0
