"""Reading the user's structures, from which all frames descend."""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from ase import Atoms

from ictp.config.reading import ReadOptions
from ictp.data.checking.structure import check_structure
from ictp.data.record import FrameError
from ictp.data.stream import stream_structures
from ictp.data.writers import format_of
from ictp.errors import ICTPError
from ictp.labelling.calculators import in_words
from ictp.opening.text import read_text
from ictp.structures.spacing import nearest_distances

_MOST = 1000  # structures
_SHORTEST_BOND = 0.6  # Å; that of H2 is 0.74
_READ_BY_ASE = ("espresso-in", "aims", "castep-cell", "cif")


def input_format(name: str) -> str | None:
    """The DFT code or the format that the name of a structure file stands for."""
    try:
        return format_of(name)
    except ICTPError:
        path = Path(name)
        if path.suffix.lower() != ".in" or not path.is_file():
            return None
        return "espresso-in" if "&system" in read_text(name, plain=True).lower() else None


def read_seeds(
    names: Sequence[str], options: ReadOptions, say: Callable[[str], None]
) -> list[Atoms]:
    """Periodic structures, with nothing but their elements, positions and cells."""
    seeds = []
    for name in names:
        for atoms in _read(name, options, say):
            if not atoms.pbc.all() or atoms.cell.rank < 3:
                raise ICTPError(
                    f"{name} is not periodic along all three axes. `ictp learn` needs a cell, "
                    "which may hold a vacuum."
                )
            seeds.append(Atoms(atoms.numbers, atoms.positions, cell=atoms.cell.array, pbc=True))
            try:
                check_structure(seeds[-1])
            except FrameError as error:
                raise ICTPError(f"{name}: {error}.") from None
            if not _SHORTEST_BOND < (bond := nearest_distances(seeds[-1]).min()) < 6:
                found = "none are within 6 Å" if bond >= 6 else f"two are {bond:.2f} Å apart"
                raise ICTPError(f"{name}: of its atoms, {found}. Lengths must be in Å.")
    if not 0 < len(seeds) <= _MOST:
        raise ICTPError(
            f"The files hold {len(seeds)} structures. Give from 1 to {_MOST}, and labelled data "
            "as --train."
        )
    return seeds


def _read(name: str, options: ReadOptions, say: Callable[[str], None]) -> list[Atoms]:
    form = input_format(name)
    if form not in _READ_BY_ASE or not Path(name).is_file():
        return [structure.atoms for structure in stream_structures(name, options, say)]
    import ase.io  # which takes a while

    # ASE would pass over a first line that has a byte-order mark, and with it perhaps an atom.
    text = read_text(name, plain=True)
    try:  # not all of ASE's readers take a stream
        with tempfile.NamedTemporaryFile() as copy, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*(CASTEP|ase-io-aims)")  # about what to install
            Path(copy.name).write_text(text, "ascii", "replace")
            found = ase.io.iread(copy.name, format=form, do_not_split_by_at_sign=True)
            frames = [atoms for atoms in found if len(atoms)]
    except Exception as error:  # ASE does not say what it raises
        raise ICTPError(f"{name} cannot be read as {form}: {in_words(error)}.") from None
    if not frames:
        raise ICTPError(f"{name}, read as {form}, holds no atoms.")
    for atoms in frames:
        if any(list(site.values()) != [1] for site in atoms.info.get("occupancy", {}).values()):
            raise ICTPError(
                f"{name} has partly occupied sites. Give one ordered cell with all the elements, "
                "and --alloy."
            )
    return frames
