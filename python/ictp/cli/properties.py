"""`ictp properties`."""

import argparse
import json
import sys
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ictp.cli.engine_flags import add_threads_flag
from ictp.cli.output import output_to_stderr
from ictp.cli.setting_flags import add_setting
from ictp.config import labeller as calculators
from ictp.config.engines import check_threads
from ictp.config.learning import LearnConfig
from ictp.errors import ICTPError
from ictp.properties.quantities import FEW_ELEMENTS, GROUPS, SERVED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a .ckpt or a deployed .pt")
    parser.add_argument(
        "structures",
        nargs="*",
        metavar="STRUCTURE",
        help="crystals to measure, of any symmetry (default: the elements and their alloys)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON, in the table's units")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="write the table, the JSON and a page of plots there (default: none)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    parser.add_argument(
        "--labeller",
        nargs="+",
        metavar=calculators.METAVAR,
        help=f"add a column from {calculators.HELP} (default: none)",
    )
    parser.add_argument(
        "--dft",
        type=Path,
        metavar="DIR",
        help="check the structures' values by DFT: write inputs there, and read the outputs that "
        "have come (default: none)",
    )
    for setting in fields(LearnConfig):
        if setting.name in ("format", "template"):
            add_setting(parser, setting)
    parser.add_argument(
        "--reference",
        nargs="+",
        action="extend",
        type=Path,
        metavar="FILE",
        help="add a column from each YAML or JSON file of values (default: none)",
    )
    parser.add_argument(
        "--elements",
        nargs="+",
        action="extend",
        type=str.capitalize,
        metavar="SYMBOL",
        help="measure only these and their alloys "
        "(default: all of the model's, or none beside structures)",
    )
    parser.add_argument(
        "--lattice",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"one of {', '.join(SERVED)} for everything, or for one element or alloy as in "
        "Ti=bcc (default: the stable one)",
    )
    parser.add_argument(
        "--only",
        nargs="+",
        action="extend",
        type=str.lower,
        choices=GROUPS,
        metavar="GROUP",
        help=f"measure only these of {', '.join(GROUPS)} (default: all)",
    )
    parser.add_argument(
        "--all-pairs",
        action="store_true",
        help=f"measure the alloy of each pair also among more than {FEW_ELEMENTS} elements",
    )
    add_threads_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    from ictp.files.folders import check_folder
    from ictp.files.kinds import Kind
    from ictp.files.writing import check_target, write_file
    from ictp.properties.phases.labels import ByFiles
    from ictp.properties.phases.reading import read_phases
    from ictp.properties.references import read_reference
    from ictp.properties.report import make_report
    from ictp.properties.table import report_text

    check_threads(arguments.threads, "--threads")
    if arguments.dft and (arguments.labeller or not arguments.structures):
        raise ICTPError("--dft checks the structures that you name, in place of --labeller.")
    if (arguments.format or arguments.template) and not arguments.dft:
        raise ICTPError("--format and --template are for the inputs that --dft writes.")
    phases: dict[str, Any] = {}
    dft = None
    if arguments.structures:
        say, inputs = partial(print, file=sys.stderr), (arguments.format, arguments.template)
        phases, dft = read_phases(arguments.structures, say, arguments.dft, *inputs)
    files, folder = arguments.reference or [], arguments.out
    stems = [path.stem for path in files]
    titles = stems if len(set(stems)) == len(stems) else map(str, files)
    references = {t: read_reference(path, phases) for t, path in zip(titles, files, strict=True)}
    labeller = None
    if arguments.labeller:
        with output_to_stderr():
            labeller = calculators.load_calculator(arguments.labeller)
    if folder:
        check_folder(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for suffix, kind in {"txt": Kind.OTHER, "json": Kind.JSON, "png": Kind.PNG}.items():
            check_target(folder / f"properties.{suffix}", kind, files, arguments.overwrite)
    with output_to_stderr():
        report = make_report(
            arguments.model,
            elements=arguments.elements or (),
            groups=arguments.only or GROUPS,
            lattices=arguments.lattice or (),
            labeller=labeller,
            references=references,
            threads=arguments.threads,
            all_pairs=arguments.all_pairs,
            phases=phases,
            by_files=ByFiles(dft) if dft else None,
        )
    text, record = report_text(report), json.dumps(report, indent=2)
    try:
        if folder:
            from ictp.properties.plots import write_plots

            write_file(folder / "properties.json", record + "\n")
            write_file(folder / "properties.txt", text + "\n")
            write_plots(folder / "properties.png", report)
            print(f"Wrote properties.txt, .json and .png in {folder}.", file=sys.stderr)
    finally:  # last, so that a closed pipe costs no file, but a full disk costs no result either
        print(record if arguments.json else text)
