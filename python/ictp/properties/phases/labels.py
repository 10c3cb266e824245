"""The labeller's values for the user's phases, from a calculator or through a DFT code's files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ase import Atoms
from ase.calculators.calculator import Calculator
from tqdm import tqdm

from ictp.data.labelling.by_files import collect, same_structure
from ictp.data.labelling.dft_folders import INPUTS, DftFolders
from ictp.data.labelling.label import LabelError, label
from ictp.data.labelling.ledger import Ledger, parse_frames, xyz_text
from ictp.errors import ICTPError
from ictp.files.writing import write_file
from ictp.properties.checks import distinct_cells, for_labelling
from ictp.properties.sheet import Sheet

Say = Callable[[str], None]
# Takes cells, and gives those that it has labelled, by their places from 1.
Labeller = Callable[[list[Atoms], Say], dict[int, Atoms]]


def labelled_values(
    sheets: Mapping[str, Sheet], labeller: Labeller, say: Say
) -> dict[str, dict[str, float | None]]:
    """By phase and key. A value is None if a label that it needs is missing."""
    cells = distinct_cells([check for sheet in sheets.values() for check in sheet.checks.values()])
    found = labeller([for_labelling(atoms) for atoms in cells], say)
    labels = {id(cells[number - 1]): atoms for number, atoms in found.items()}
    values: dict[str, dict[str, float | None]] = {name: {} for name in sheets}
    for name, sheet in sheets.items():
        for key, check in sheet.checks.items():
            terms = [t.of(labels[id(t.atoms)]) for t in check.terms if id(t.atoms) in labels]
            is_whole = len(terms) == len(check.terms)
            values[name][key] = replace(check, terms=terms).labelled_value() if is_whole else None
    return values


@dataclass(frozen=True)
class ByCalculator:
    calculator: Calculator

    def __call__(self, cells: list[Atoms], say: Say) -> dict[int, Atoms]:
        found, causes = {}, []
        for number, atoms in enumerate(tqdm(cells, unit="label", leave=False, disable=None), 1):
            try:
                found[number] = label(atoms, self.calculator)
            except LabelError as error:
                causes.append(error)
        if causes and not found:
            raise ICTPError(f"The labeller fails on every cell: {causes[0]}.")
        if causes:
            say(f"The labeller failed on {len(causes)} of {len(cells)} cells: {causes[0]}.")
        return found


@dataclass(frozen=True)
class ByFiles:
    dft: DftFolders

    def __call__(self, cells: list[Atoms], say: Say) -> dict[int, Atoms]:
        root, frames = self.dft.root, dict(enumerate(cells, 1))
        self._claim(root / ".ictp" / "cells.xyz", cells)
        ledger = Ledger(root / ".ictp")
        collect(self.dft, frames, ledger, lambda note: say(note.removeprefix("note: ")))
        if waiting := [number for number in frames if ledger.is_open(number)]:
            for number in waiting:
                self.dft.write_input(number, frames[number])
            say(
                f"Waiting for DFT on {len(waiting)} of {len(cells)} cells in {root}. "
                f"{INPUTS[self.dft.form][1]}, as a single point with energy, forces and stress. "
                "Then give this command again."
            )
        return {number: ledger.frames([number])[0] for number in ledger.labelled}

    def _claim(self, path: Path, cells: list[Atoms]) -> None:
        if not path.exists():
            if any(self.dft.root.glob("*")):
                raise ICTPError(f"{self.dft.root} is not empty. Give --dft a new folder.")
            path.parent.mkdir(parents=True, exist_ok=True)
            write_file(path, xyz_text(cells))
        earlier = parse_frames(path.read_text(encoding="utf-8"))
        if len(earlier) != len(cells) or not all(map(same_structure, earlier, cells)):
            raise ICTPError(
                f"{self.dft.root} holds the cells of another model, or of other structures or "
                "groups. Give --dft a new folder."
            )
