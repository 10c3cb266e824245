"""Of the files that one run writes, the one that stands for the others."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ictp.data.formats import cp2k, dump_pieces
from ictp.data.record import FrameError
from ictp.opening.text import plain_name


def find_twins(files: Sequence[Path], named: set[Path]) -> dict[Path, Path]:
    """For each file that is read with another or repeats it, that other, which is among `files`."""
    twins = {}
    by_name = {(file.parent, plain_name(file)): file for file in files}
    databases = {file.parent: file for file in files if file.suffix == ".aselmdb"}
    for file in (file for file in files if file not in named):
        better = by_name.get((file.parent, plain_name(file).replace("OUTCAR", "vasprun.xml")))
        if better and "OUTCAR" in file.name:
            twins[file] = better
    for file in files:
        is_index = file.name == "metadata.npz" or file.name.endswith(".aselmdb-lock")
        if is_index and file.parent in databases:
            twins[file] = databases[file.parent]
    if len(files) < 2:
        return twins
    present = set(files)
    # A trajectory of CP2K stands for its log, which may stand for other files in turn.
    for parts_of in (cp2k.trajectory_parts, cp2k.log_parts, dump_pieces.pieces_of):
        for file in files:
            if file not in twins and file.is_file():
                with suppress(FrameError):  # which the reading proper reports
                    if parts := [part for part in parts_of(file) if part in present]:
                        leads = set(twins.values()) if len(parts) > 1 else set()
                        twins |= {part: parts[0] for part in parts[1:] if part not in leads}
    return twins
