"""The format that a file's name stands for."""

import re
from pathlib import Path

from ictp.config.writing import STRUCTURE_FORMATS
from ictp.errors import ICTPError

_NAMES = {
    "extxyz": r"\.(?:ext)?xyz$",
    "traj": r"\.traj$",
    "vasp": r"poscar|contcar|\.vasp$",
    "espresso-in": r"\.pwi$|(?<![a-z])(?:pw|pwx|pwscf|qe|espresso)(?![a-z]).*\.inp?$",
    "aims": r"(?<![a-z])geometry(?![a-z]).*\.in$",
    "castep-cell": r"\.cell$",
    "cif": r"\.cif$",
}
# A name that is no program's: in lower case, and without an ending or with that of any text.
_NEUTRAL = re.compile(
    r"(?!(?:in|inp|input|coord|control|data)$)(?:[^.]*[a-z][^.]*|[^.A-Z]+)|.*\.txt"
)


def format_of(name: str | Path) -> str:
    """One of STRUCTURE_FORMATS. A name that could mean several, or another, is refused."""
    own = Path(name).name
    found = [form for form, pattern in _NAMES.items() if re.search(pattern, own.lower())]
    if len(found) == 1:
        return found[0]
    if not found and _NEUTRAL.fullmatch(own):
        return "extxyz"
    raise ICTPError(
        f"{name} is not written, since its name leaves the format in doubt. Name an .xyz, .traj, "
        ".cif or .cell file, a POSCAR, a pw.in or a geometry.in, or give --format with one of "
        f"{', '.join(STRUCTURE_FORMATS)}."
    )
