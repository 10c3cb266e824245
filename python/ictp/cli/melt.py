"""`ictp melt`."""

import argparse
import json
import shlex
import sys
from dataclasses import fields
from functools import partial

from ictp.cli.output import output_to_stderr
from ictp.cli.setting_flags import add_read_flags, add_settings, read_flag_values
from ictp.config.engines import check_threads
from ictp.config.labeller import HELP, METAVAR
from ictp.config.melting import MeltConfig


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL STRUCTURE --out DIR [options]"
    add, resumed = parser.add_argument, "(default: that of the run to resume)"
    add("model", nargs="?", metavar="MODEL", help=f"a .ckpt or a deployed .pt {resumed}")
    add("structure", nargs="?", metavar="STRUCTURE", help=f"a cell of the crystal {resumed}")
    add("--out", "-o", required=True, metavar="DIR", help="the folder of the run")
    add("--json", action="store_true", help="print JSON, in eV, Å and K")
    add("--resume", action="store_true", help="go on with the run in --out, with its settings")
    add(
        "--labeller",
        nargs="+",
        metavar=METAVAR,
        help=f"correct the result by {HELP} (default: none)",
    )
    add_settings(parser, MeltConfig)
    add(
        "--ranks",
        type=int,
        metavar="N",
        help="the processes of LAMMPS that run at once (default: one for each core, or each GPU)",
    )
    add(
        "--device",
        type=str.lower,
        choices=("cpu", "cuda", "opencl"),
        default="cpu",
        help="where LAMMPS evaluates the model (default: cpu)",
    )
    add("--lmp", metavar="PROGRAM", help="your LAMMPS executable (default: lmp)")
    add(
        "--launcher",
        metavar="COMMAND",
        help="what starts the ranks of each run; `-n N` is added (default: its MPI's mpirun)",
    )
    add_read_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.ranks is not None:
        check_threads(arguments.ranks, "--ranks")
    settings = {one.name: getattr(arguments, one.name, None) for one in fields(MeltConfig)}
    settings["reading"] = read_flag_values(arguments) or None

    from ictp.properties.melting.launcher import Hardware
    from ictp.properties.melting.report import melting_text
    from ictp.properties.melting.run import melt

    launcher = shlex.split(arguments.launcher or "")
    hardware = Hardware(arguments.lmp, launcher, arguments.device, arguments.ranks)
    say = partial(print, flush=True)
    with output_to_stderr(arguments.json):
        report = melt(settings, arguments.out, hardware, arguments.resume, say)
    print(json.dumps(report, indent=2) if arguments.json else f"\n{melting_text(report)}")
    for fault in report["faults"]:
        print(f"ictp: error: {fault}", file=sys.stderr)
    return 3 if report["faults"] else 0
