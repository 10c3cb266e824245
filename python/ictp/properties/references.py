"""Reading a file of reference values: YAML or JSON, by element or alloy and then by key."""

import difflib
import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ase.data import chemical_symbols

from ictp.errors import ICTPError
from ictp.files.yaml_files import read_yaml
from ictp.properties.quantities import QUANTITIES, SERVED, phase_keys, quantity_of

Reference = dict[frozenset[str] | str, dict[str, Any]]  # by a system's elements, or a phase's name

_LAYOUT = "It should have a line such as `W: {a: 3.16, c11: 523}` for each element or alloy."
_NOT_VALUES = (
    "stable_lattice",
    "grades",
    "guesses",
    "curves",
    "labeller",
    "references",
    "space_group",
    "sites",
)


def elements_of(name: str) -> frozenset[str]:
    """Those of "W", "Ta-W" or "TaW"."""
    symbols = re.findall("[A-Z][a-z]?", name)
    known = symbols and set(symbols) <= set(chemical_symbols[1:])
    if not known or "".join(symbols) != re.sub(r"[-\s]", "", name):
        raise ICTPError(f"{name!r} is neither an element nor an alloy such as Ta-W.")
    return frozenset(symbols)


def read_reference(path: Path, phases: Collection[str] = ()) -> Reference:
    """The JSON of `ictp properties` is such a file too."""
    systems = read_yaml(path)
    try:
        if isinstance(systems, dict) and "elements" in systems:
            parts = [systems["elements"], systems.get("alloys", {}), systems.get("phases", {})]
        else:
            parts = [systems]
        if not any(parts) or not all(isinstance(part, dict) for part in parts):
            raise ICTPError(f"This is not a file of reference values. {_LAYOUT}")
        reference: Reference = {}
        for name, values in (item for part in parts for item in part.items()):
            is_phase = name in phases or (isinstance(values, dict) and "space_group" in values)
            if (system := name if is_phase else elements_of(str(name))) in reference:
                raise ICTPError(f"{name} is given twice.")
            reference[system] = _values(name, values, is_phase)
        return reference
    except ICTPError as error:
        raise ICTPError(f"{path}: {error}") from None


def _values(name: str, given: Any, is_phase: bool) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ICTPError(f"{name} has no values. {_LAYOUT}")
    values: dict[str, Any] = {}
    known = {k: quantity_of(k) for k in phase_keys(map(str, given))} if is_phase else {}
    known |= QUANTITIES
    for spelling, value in given.items():
        key = str(spelling).strip().lower()
        key = {one.lower(): one for one in known}.get(key, key)
        if key in values:
            raise ICTPError(f"{key} is given twice.")
        if key in _NOT_VALUES:
            continue
        if key not in known and key != "lattice":
            close = difflib.get_close_matches(key, QUANTITIES, 1)
            hint = f"Is it {close[0]}?" if close else "The keys are those of --json."
            comma = " Decimals need a point, not a comma." if key.isdigit() else ""
            raise ICTPError(f"{name} has the unknown key {key!r}.{comma or ' ' + hint}")
        if value in (None, ""):
            continue
        if key == "lattice":
            values[key] = str(value).strip().lower()
            if values[key] not in SERVED:
                raise ICTPError(f"The lattice of {name} is none of {', '.join(SERVED)}.")
            continue
        try:
            values[key] = float(value)
        except (ValueError, TypeError):
            values[key] = math.nan
        if not math.isfinite(values[key]):
            unit = f" It is in {known[key].unit}." if known[key].unit else ""
            raise ICTPError(f"{key} of {name} must be one plain number, not {value!r}.{unit}")
    return values
