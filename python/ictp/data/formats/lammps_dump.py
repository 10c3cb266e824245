"""LAMMPS's text dumps, of the styles atom and custom. They hold structures, and never labels."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ictp.config.reading import ReadOptions
from ictp.data.checking.structure import check_size
from ictp.data.parsing.values import from_symbols, quoted, to_integers, to_numbers
from ictp.data.record import CutShortError, FrameError, Record, Records, Remark
from ictp.opening.text import numbered_lines

Lines = Iterator[tuple[int, str]]

_ITEMS = {"UNITS": 1, "TIME": 1, "TIMESTEP": 1, "NUMBER OF ATOMS": 1, "BOX BOUNDS": 3, "ATOMS": 0}
_LENGTH_UNITS = {"metal": "Å", "real": "Å", "nano": "nm", "electron": "Bohr"}
_COORDINATES = ("", "u", "s", "su")  # after x, y and z: plain, unwrapped, scaled, or both
_NAME_TYPES = "Give the elements of types 1, 2, ... in order, as in --elements Ta V Cr W"
_GAPS = Remark("the atom ids have gaps. If the dump is of a group, its frames lack atoms")


def recognise(head: str) -> bool:
    return head.split()[:2] in (["ITEM:", "TIMESTEP"], ["ITEM:", "TIME"], ["ITEM:", "UNITS"])


def read(path: Path, options: ReadOptions) -> Records:
    lines = (entry for entry in numbered_lines(path) if not entry[1].isspace())
    items: dict[str, tuple[list[str], str]] = {}  # the words after an item's name, and its lines
    units: dict[str, str] = {}
    for number, line in lines:
        name, words = _item(number, line)
        items[name] = words, "".join(_take(lines, _ITEMS[name], f"ITEM: {name}"))
        if name == "UNITS" and not options.length_unit:  # stated once, for the whole file
            units = {"length": _length_unit(items[name][1].strip())}
        if name != "ATOMS":
            continue
        if missing := [key for key in ("NUMBER OF ATOMS", "BOX BOUNDS") if key not in items]:
            raise FrameError(f"ITEM: {missing[0]} is missing before line {number}")
        count = int(to_integers(items["NUMBER OF ATOMS"][1], "the number of atoms", 1)[0])
        check_size(count)
        columns = _columns(words, _take(lines, count, "the atoms"))
        if "id" in columns and int(float(columns["id"][-1])) != count:
            yield _GAPS
        cell, origin, pbc = _box(*items["BOX BOUNDS"])
        positions = _positions(columns, cell, origin)
        info = {"timestep": items["TIMESTEP"][1].strip()} if "TIMESTEP" in items else {}
        yield Record(_numbers(columns, options), positions, cell, pbc, units=units, info=info)
        items = {}
    if items:
        raise CutShortError("it ends before ITEM: ATOMS")


def _item(number: int, line: str) -> tuple[str, list[str]]:
    words = line.split()
    for name in _ITEMS:
        start = ["ITEM:", *name.split()]
        if words[: len(start)] == start:
            return name, words[len(start) :]
    if not line.endswith("\n"):
        raise CutShortError(f"it ends in {quoted(line)}")
    raise FrameError(f"line {number} should start an item of a dump of atoms: {quoted(line)}")


def _take(lines: Lines, count: int, what: str) -> list[str]:
    """LAMMPS ends every line, so one without an end may stop inside a number."""
    taken = [line for _, line in islice(lines, count)]
    if len(taken) < count or (taken and not taken[-1].endswith("\n")):
        raise CutShortError(f"it ends inside {what}, or its last line has no end")
    return taken


def _length_unit(style: str) -> str:
    if style not in _LENGTH_UNITS:
        raise FrameError(f"the dump has units {quoted(style)}. Give its --length-unit")
    return _LENGTH_UNITS[style]


def _columns(names: list[str], lines: list[str]) -> dict[str, np.ndarray]:
    """The columns by name, with the atoms in the order of their ids."""
    rows = [line.split() for line in lines]
    if odd := next((row for row in rows if len(row) != len(names)), None):
        raise FrameError(f"ITEM: ATOMS names {len(names)} columns, unlike {quoted(' '.join(odd))}")
    table = np.array(rows, dtype=object)
    if "id" in names:
        table = table[to_integers(table[:, names.index("id")], "the column id").argsort()]
    return dict(zip(names, table.T, strict=True))


def _box(words: list[str], text: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cell, its origin and its periodic directions."""
    if not (len(words) >= 3 and all(len(w) == 2 and set(w) <= set("pfsm") for w in words[-3:])):
        raise FrameError("ITEM: BOX BOUNDS does not end in three boundaries, such as pp pp ff")
    pbc = np.array([word == "pp" for word in words[-3:]])
    if "abc" in words:
        rows = to_numbers(text, "the box", 12).reshape(3, 4)
        return rows[:, :3], rows[:, 3], pbc
    rows = to_numbers(text, "the box", 9 if "xy" in words else 6).reshape(3, -1)
    xy, xz, yz = rows[:, 2] if "xy" in words else np.zeros(3)
    # The bounds are those of the upright box around the tilted one.
    corners = np.array([[0, xy, xz, xy + xz], [0, 0, yz, yz], [0, 0, 0, 0]])
    low, high = rows[:, 0] - corners.min(axis=1), rows[:, 1] - corners.max(axis=1)
    return np.diag(high - low) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]), low, pbc


def _positions(columns: dict[str, np.ndarray], cell: np.ndarray, origin: np.ndarray) -> np.ndarray:
    for kind in _COORDINATES:
        if all(axis + kind in columns for axis in "xyz"):
            values = np.array([to_numbers(columns[a + kind], a + kind) for a in "xyz"]).T
            return values @ cell if "s" in kind else values - origin
    raise FrameError(f"the dump has no x y z, xu yu zu or xs ys zs, only {' '.join(columns)}")


def _numbers(columns: dict[str, np.ndarray], options: ReadOptions) -> np.ndarray:
    types, names = columns.get("type"), columns.get("element", columns.get("typelabel"))
    if types is not None and not types[0].isdigit():  # type labels
        types, names = None, types if names is None else names
    if names is not None and "element" in columns and (names == "C").all():
        if types is None and options.elements != ("C",):
            raise FrameError(
                "every atom is named C, as LAMMPS does without `dump_modify element`. If they are "
                "carbon, give --elements C. If not, dump the column type too"
            )
        names = names if types is None else None
    if types is None or options.elements is None:
        if names is not None:
            return from_symbols(names)
        if types is None:
            raise FrameError("the dump has neither a column type nor a column element")
        why = "only calls every atom C, LAMMPS's default" if "element" in columns else "has none"
        raise FrameError(f"the elements are not known: the dump {why}. {_NAME_TYPES}")
    kinds = to_integers(types, "the column type")
    if (unnamed := kinds[(kinds < 1) | (kinds > len(options.elements))]).size:
        raise FrameError(f"type {unnamed[0]} has no element. {_NAME_TYPES}")
    numbers = from_symbols(options.elements)[kinds - 1]
    if "element" in columns and names is not None:
        for atom in (from_symbols(names) != numbers).nonzero()[0][:1]:
            raise FrameError(
                f"the dump calls type {kinds[atom]} {names[atom]}, but --elements calls it "
                f"{options.elements[kinds[atom] - 1]}"
            )
    return numbers
