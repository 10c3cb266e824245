"""Label structures for the ready model, within the limits of its teacher."""

import argparse
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from anchoring import Anchored
from ase import Atoms, units
from ase.calculators.calculator import Calculator

from ictp import read_frames
from ictp.config.labeller import HELP, load_calculator
from ictp.data.labelling.label import label
from ictp.data.labelling.ledger import xyz_text
from ictp.errors import ICTPError
from ictp.files.writing import write_file
from ictp.structures.spacing import PairLimits, separate

CLOSEST = 1.9  # Å; UNEP-v1 is not to be trusted with closer pairs
# A frame beyond these would swamp the loss.
LARGEST_FORCE = 60.0  # eV/Å
LARGEST_STRESS = 700.0  # GPa


def is_extreme(atoms: Atoms) -> bool:
    force, stress = np.abs(atoms.get_forces()).max(), np.abs(atoms.get_stress()).max()
    return not (force < LARGEST_FORCE and stress < LARGEST_STRESS * units.GPa)


@dataclass(frozen=True)
class Labelling:
    labeller: Calculator
    origin: str
    closest: float

    @staticmethod
    def add_flags(parser: argparse.ArgumentParser) -> None:
        add = parser.add_argument
        add("--labeller", nargs="+", help=HELP)
        add("--labelled-by", help="the origin of the labels, recorded in every frame")
        add(
            "--closest",
            type=float,
            default=CLOSEST,
            help="first move closer pairs to this distance, in Å (default: %(default)s, inside "
            "which UNEP-v1 is wrong; give 0 for DFT)",
        )
        add("--anchor", action="store_true", help="give free atoms the measured cohesive energies")

    @classmethod
    def from_flags(cls, flags: argparse.Namespace) -> "Labelling":
        if not (flags.labeller and flags.labelled_by):
            raise ICTPError("Labelling needs both --labeller and --labelled-by.")
        if not 0 <= flags.closest < 2.5:
            raise ICTPError(f"--closest must be from 0 to 2.5 Å, not {flags.closest}.")
        labeller = load_calculator(flags.labeller)
        return cls(
            Anchored(labeller) if flags.anchor else labeller, flags.labelled_by, flags.closest
        )

    def __call__(self, frames: Iterable[Atoms], name: str) -> list[Atoms]:
        kept = []
        for atoms in frames:
            atoms.info["labelled_by"] = self.origin
            if self.closest and len(separate(atoms, PairLimits.uniform(self.closest))):
                print(f"{name}: left out a frame too dense for --closest.")
                continue
            atoms.wrap()
            if is_extreme(labelled := label(atoms, self.labeller)):
                print(f"{name}: left out a frame with an extreme force or stress.")
            else:
                kept.append(labelled)
        return kept


def write(path: Path, frames: list[Atoms]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_file(path, xyz_text(frames))


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("structures", type=Path)
    parser.add_argument("--out", type=Path, required=True, help="a new extended XYZ file")
    Labelling.add_flags(parser)
    flags = parser.parse_args(words)
    if flags.out.exists():
        parser.error(f"{flags.out} exists")
    try:
        labelling = Labelling.from_flags(flags)
        write(flags.out, labelling(read_frames(flags.structures), flags.structures.name))
    except ICTPError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
