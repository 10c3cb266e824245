"""Structures one at a time, without labels, from data files, MD dumps and structure files."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ase import Atoms

from ictp.config.reading import ReadOptions, StructureOptions
from ictp.data.formats import Format, detect_format, lammps_dump
from ictp.data.frames import build_frame
from ictp.data.paths import Paths, names_of, sources_by_name
from ictp.data.reader import check_options, located
from ictp.data.record import (
    CutShortError,
    FrameError,
    Record,
    Records,
    Remark,
    UnknownFormatError,
    library_errors,
)
from ictp.data.reporting.provenance import FileReport, counted
from ictp.errors import ICTPError
from ictp.opening.text import open_text, plain_name, read_head

DUMP = Format("LAMMPS dump", lammps_dump.read)
_POSCAR_NAME = re.compile(r"(?i)poscar|contcar|\.vasp$")


class Structure(NamedTuple):
    atoms: Atoms
    path: Path
    number: int  # of the frame in its file, from 1
    may_have_labels: bool


def stream_structures(
    paths: Paths, options: ReadOptions, say: Callable[[str], None]
) -> Iterator[Structure]:
    """A frame that no model can take, as those of a run that blew up, is left out with a note."""
    check_options(options)
    options = StructureOptions(**vars(options))
    sources = [source for own in sources_by_name(names_of(paths)) for source in own]
    unknown = []
    for source in (source for source in sources if not source.twin):
        try:
            yield from _stream_file(source.path, options, say)
        except UnknownFormatError as error:
            if source.named:
                others = "Here LAMMPS's text dumps and POSCAR files are read too."
                raise ICTPError(f"{source.path}: {error}. {others}") from None
            unknown.append(source.path)
    if unknown:
        say(f"note: skipped {counted(len(unknown), 'file')} of no known format, as {unknown[0]}.")


def _stream_file(
    path: Path, options: ReadOptions, say: Callable[[str], None]
) -> Iterator[Structure]:
    report = FileReport(path, "unknown")
    number, faulty, first_fault = 1, 0, ""
    try:
        form, labelled = _format(path)
        for item in form.read(path, options):
            if isinstance(item, Remark):
                report.remark(item.text)
                continue
            if isinstance(item, Record):
                try:
                    atoms = build_frame(item, f"{path}, frame {number}", options, report, {})
                except FrameError as error:
                    faulty, first_fault = faulty + 1, first_fault or f"frame {number}: {error}"
                else:
                    atoms.calc = None
                    yield Structure(atoms, path, number, labelled)
            else:
                report.left_out[item.reason] += 1
            number += 1
    except UnknownFormatError:
        raise
    except FrameError as error:
        if not (isinstance(error, CutShortError) and options.allow_truncated):
            raise located(error, path, number, report.frames > 0) from None
        report.remark(f"left out frame {number} and any after it, because {error}")
    if faulty and not report.frames:
        raise ICTPError(f"{path}, {first_fault}.")
    if faulty:
        report.remark(f"left out {counted(faulty, 'faulty frame')}, first {first_fault}")
    for reason, steps in report.left_out.items():
        report.remark(f"left out {counted(steps, 'step')} that {reason}")
    for text in report.remarks:
        say(f"note: {path}: {text}.")


def _format(path: Path) -> tuple[Format, bool]:
    """The format, and whether it can hold labels."""
    if path.is_file() and lammps_dump.recognise(read_head(path)[1]):
        return DUMP, False
    try:
        return detect_format(path), True
    except UnknownFormatError:
        if _POSCAR_NAME.search(plain_name(path)):
            return Format("VASP POSCAR", _read_poscar), False
        raise


def _read_poscar(path: Path, options: ReadOptions) -> Records:
    from ase.io.vasp import read_vasp  # ase.io takes a while to import

    with open_text(path) as stream, library_errors("the structure"):
        atoms = read_vasp(stream)
    yield Record(atoms.numbers, atoms.positions, atoms.cell.array, atoms.pbc, fixed_units="VASP")
