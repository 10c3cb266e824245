"""The formats in which structures are written."""

from typing import Any

from ictp.config.settings import setting

# By ASE's names for them.
STRUCTURE_FORMATS = ("extxyz", "traj", "vasp", "espresso-in", "aims", "castep-cell", "cif")
# Those that are the input of a DFT code, whose settings a template gives.
CODES = {
    "vasp": "VASP",
    "espresso-in": "Quantum ESPRESSO",
    "aims": "FHI-aims",
    "castep-cell": "CASTEP",
}


def format_setting() -> Any:
    return setting(
        None,
        "the format of the inputs for DFT (default: that of the structure's code, or extxyz)",
        choices=STRUCTURE_FORMATS,
    )


def template_setting() -> Any:
    return setting(
        None,
        "an input of pw.x, VASP, CASTEP or FHI-aims, whose settings each frame's input takes "
        "(default: a STRUCTURE that is one)",
        metavar="FILE",
    )
