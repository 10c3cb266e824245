"""The user's phases by their names, and the folder for DFT that goes with them."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from ase import Atoms

from ictp.data.labelling.dft_folders import DftFolders, read_for_dft
from ictp.errors import ICTPError
from ictp.properties.phases.phase import primitive_cell

_MOST = 100


def read_phases(
    files: Sequence[str],
    say: Callable[[str], None],
    dft: Path | None = None,
    form: str | None = None,
    template_file: str | None = None,
) -> tuple[dict[str, Atoms], DftFolders | None]:
    """A phase is named after its file, or after its path if two files have one name."""
    by_file, folders = read_for_dft(files, say, dft, form, template_file)
    names = [Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name)).stem for path in by_file]
    if len(set(names)) < len(names):
        names = [str(path) for path in by_file]
    phases = {
        name + f"-{number}" * (len(own) > 1): seed
        for name, own in zip(names, by_file.values(), strict=True)
        for number, seed in enumerate(own, 1)
    }
    if len(phases) > _MOST:
        raise ICTPError(f"The files hold {len(phases)} structures. Give at most {_MOST} phases.")
    for name, seed in phases.items():
        try:
            primitive_cell(seed)
        except ICTPError as error:
            raise ICTPError(f"{name} cannot be measured: {error}.") from None
    return phases, folders
