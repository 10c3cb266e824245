"""Finding the user's LAMMPS, and reading how it was built from `lmp -h`."""

import os
import re
import shlex
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from ictp.errors import ICTPError
from ictp.plugin import plugin_folder
from ictp.plugin.mpi import mpi_family
from ictp.plugin.programs import find_program, last_lines, run_program

OLDEST_VERSION = "2 Aug 2023"
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_VERSION = rf"\d{{1,2}} (?:{'|'.join(_MONTHS)})[a-z]* \d{{4}}"
_BETWEEN_RELEASES = ("Development", "Maintenance")
_INSTALL = 'install one with `pip install "lammps[mpi]"`'


@dataclass(frozen=True)
class Lammps:
    """A LAMMPS executable that can load the plugin."""

    executable: Path
    version: str  # as in "22 Jul 2025"
    sizes: str  # smallbig, bigbig or smallsmall
    mpi: str  # a family of ictp.plugin.mpi
    wheel: Path | None  # the package's folder, if this is PyPI's LAMMPS of this environment
    update: str = ""  # as in "Update 4" or "Development". Updates lay their classes out differently
    commit: str = ""  # git's description, for a state between releases

    @property
    def full_version(self) -> str:
        return " - ".join(filter(None, (self.version, self.update, self.commit)))

    @property
    def plugin_folder(self) -> Path:
        return plugin_folder(None if self.wheel else self.executable)

    @property
    def flags(self) -> list[str]:
        """What chooses this LAMMPS on our command line."""
        return [] if self.wheel else ["--lmp", str(self.executable)]

    def __str__(self) -> str:
        return f"{self.executable}: {self.full_version}, {self.sizes}, {self.mpi}"


def find_lammps(executable: str | None = None, root: Path | None = None) -> Lammps:
    """The executable named, or that in the source tree or prefix `root`, or the usual `lmp`."""
    if root is not None and not root.is_dir():
        raise ICTPError(f"{root} is not a folder. Give the LAMMPS source tree or install prefix.")
    path: Path | None
    if executable is None and root is not None:
        path = _executable_in(root)
    else:
        path = find_program(executable or "lmp")
    if path is None and executable is not None:
        raise ICTPError(f"There is no program {executable}.")
    if path is None:
        raise ICTPError(f"Found no LAMMPS. Name yours with --lmp, or {_INSTALL}.")
    text = run_program([path, "-h"]).stdout
    version = re.search(rf"Parallel Simulator - ({_VERSION})(?: - (.+))?", text)
    if version is None:
        raise ICTPError(f"`{path} -h` does not answer as LAMMPS does:\n{last_lines(text)}")
    if _date(version[1]) < _date(OLDEST_VERSION):
        raise ICTPError(
            f"{path} is LAMMPS {version[1]}, and pair_style ictp needs {OLDEST_VERSION} or later."
            f" Build a newer LAMMPS, or {_INSTALL}."
        )
    if "PLUGIN" not in text.partition("Installed packages:")[2].split():
        raise ICTPError(
            f"{path} was built without the PLUGIN package, so it cannot load pair_style ictp."
            f" Rebuild it with `-D PKG_PLUGIN=on`, or {_INSTALL}."
        )
    sizes = re.search(r"-DLAMMPS_(SMALLBIG|BIGBIG|SMALLSMALL)", text)
    mpi = re.search(r"^MPI v[\d.]+: (.*)", text, re.MULTILINE)
    if sizes is None or mpi is None:
        raise ICTPError(f"`{path} -h` does not state its integer sizes and its MPI library.")
    update = (version[2] or "").strip()
    git = re.search(r"^Git info \(.* / ([^(\s]\S*)\)$", text, re.MULTILINE)
    commit = git[1] if git and update in _BETWEEN_RELEASES else ""
    family = mpi_family(mpi[1])
    return Lammps(path, version[1], sizes[1].lower(), family, _wheel_of(path), update, commit)


def find_headers(lammps: Lammps, root: Path | None = None) -> Path:
    """The folder with the executable's `pair.h`, in `root` or else near the executable."""
    nearby = [lammps.wheel] if lammps.wheel else list(lammps.executable.resolve().parents)[:2]
    roots = nearby if root is None else [root.absolute()]
    folders = [top / inner for top in roots for inner in ("src", "include/lammps", "")]
    headers = next((folder for folder in folders if (folder / "pair.h").is_file()), None)
    if headers is None:
        command = shlex.join(["ictp", "build-plugin", *lammps.flags, "--lammps", "SOURCE"])
        raise ICTPError(
            f"Found no LAMMPS headers (src/pair.h or include/lammps/pair.h) in {roots[-1]}."
            " Packages such as conda's leave them out, as does a build without"
            f" `-D BUILD_SHARED_LIBS=on`. Unpack the source of LAMMPS {lammps.full_version},"
            f" and run `{command}`."
        )
    if (headers / "version.h").is_file():
        _check_version(headers, lammps)
    return headers


def _check_version(headers: Path, lammps: Lammps) -> None:
    text = (headers / "version.h").read_text()
    date = re.search(_VERSION, text)
    found = re.search(r'^#define LAMMPS_UPDATE\s+"(.*)"', text, re.MULTILINE)
    update = found[1] if found else ""
    if date and (_date(date[0]), update) != (_date(lammps.version), lammps.update):
        stated = f"{date[0]} - {update}" if update else date[0]
        raise ICTPError(
            f"{headers} is LAMMPS {stated}, but {lammps.executable} is {lammps.full_version}."
            " Give the tree that this executable was built from, or rebuild it."
        )


def _executable_in(root: Path) -> Path:
    folders = ("bin", ".", "build*", "src")
    patterns = [f"{folder}/{name}" for folder in folders for name in ("lmp", "lmp_*")]
    files = [path for pattern in patterns for path in sorted(root.absolute().glob(pattern))]
    programs = {path.resolve(): path for path in files if _is_program(path)}
    if len(programs) != 1:
        found = ", ".join(map(str, programs.values()))
        what = f"several LAMMPS executables ({found})" if programs else "no LAMMPS executable"
        raise ICTPError(f"Found {what} in {root}. Name the one that you run with --lmp.")
    return next(iter(programs.values()))


def _is_program(path: Path) -> bool:
    return path.is_file() and os.access(path, os.X_OK)


def _wheel_of(executable: Path) -> Path | None:
    """PyPI's `lmp` is a Python script that starts the executable inside its package."""
    with executable.open("rb") as file:
        is_wrapper = b"lammps.executable" in file.read(4096)
    package = find_spec("lammps") if is_wrapper and executable == find_program("lmp") else None
    return Path(package.origin).parent if package and package.origin else None


def _date(version: str) -> tuple[int, int, int]:
    day, month, year = version.split()
    return int(year), _MONTHS.index(month[:3]), int(day)
