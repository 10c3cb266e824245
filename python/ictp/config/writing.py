"""The formats in which structures are written."""

# By ASE's names for them.
STRUCTURE_FORMATS = ("extxyz", "traj", "vasp", "espresso-in", "aims", "castep-cell", "cif")
