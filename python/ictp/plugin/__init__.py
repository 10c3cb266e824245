"""Building `pair_style ictp` for the user's LAMMPS, and proving that it works.

PyPI's `lmp` and its Python module import this at every start, through the `lammps.plugins` entry
point, so it imports the standard library only.
"""

import hashlib
import os
import sys
from pathlib import Path

PLUGIN_FILE = "ictpplugin.so"


def plugin_folder(own_lammps: Path | None = None) -> Path:
    """Where the plugin lies: that for PyPI's LAMMPS, or that for the executable `own_lammps`."""
    if chosen := os.environ.get("ICTP_PLUGIN_DIR"):
        return Path(chosen).absolute()
    name = "plugin" if own_lammps is None else f"plugin-{_digest(own_lammps)}"
    prefix = Path(sys.prefix)
    folder = prefix / "share" / "ictp" / name
    if folder.is_dir() or os.access(prefix, os.W_OK):
        return folder
    data_home = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
    return data_home / "ictp" / _digest(prefix) / name


def lammps_entry_point() -> str:
    """The folder that PyPI's `lmp` searches. LAMMPS would not say why the style is missing."""
    folder = plugin_folder()
    if not (folder / PLUGIN_FILE).is_file() and os.environ.get("PMI_RANK", "0") == "0":
        print("ictp: pair_style ictp is not built yet. Run `ictp build-plugin`.", file=sys.stderr)
    return str(folder)


def _digest(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:8]
