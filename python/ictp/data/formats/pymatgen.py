"""JSON entries that hold a pymatgen structure and its labels, as in MatPES and mlearn."""

import re
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ictp.config.reading import ReadOptions
from ictp.data.checking.clues import repulsive_shear
from ictp.data.checking.structure import check_size
from ictp.data.labels.keys import asked_keys
from ictp.data.labels.stated_units import stated_units
from ictp.data.parsing.json_stream import json_objects
from ictp.data.parsing.values import from_symbols, is_absent, to_numbers
from ictp.data.record import FrameError, Record, Records, Remark, UnknownFormatError, library_errors

# Where each layout has its labels, and its documented order of the three shear stresses.
_VOIGT = "yz xz xy"
_ORDERS = {"outputs": "xy yz xz", "data": _VOIGT, "": _VOIGT}
_ORDERS_IN_USE = (_VOIGT, "xy yz xz", "xy xz yz")
_SAMPLE = (500, 40)  # the most entries to search for sheared frames, and the most to use
_OPEN_UNITS = Remark(
    "the stress is taken to be VASP's: kbar, compression positive. If it is not, give "
    "--stress-unit, and then --stress-sign applies too"
)


def recognise(head: str) -> bool:
    starts = re.match(r"[\s\[]*\{", head)
    return bool(starts and re.search(r'"sites"\s*:|"pymatgen\.core\.structure"|"matpes_id"', head))


def read(path: Path, options: ReadOptions) -> Records:
    shear: str | None = None
    wanted = asked_keys(options).get("stress", "stress").lower() == "stress"
    for index, entry in enumerate(json_objects(path)):
        if not index and _structure(entry) is None:
            raise UnknownFormatError("the JSON is no list of entries that each hold a structure")
        record, layout = _record(entry)
        if layout or "matpes_id" in entry:
            record.fixed_units = "VASP"
        if wanted and not is_absent(record.values.get("stress")):
            stress = record.values["stress"] = to_numbers(record.values["stress"], "stress", 6, 9)
            if layout and stress.size == 6:
                if shear is None:
                    shear, remarks = _shear_order(path, _ORDERS[layout])
                    yield from remarks
                stress[3:] = stress[3:][_to_voigt(shear)]
            yield from _assume_vasp(record, options)
        yield record


def _assume_vasp(record: Record, options: ReadOptions) -> Records:
    """pymatgen hands on VASP's stress as it is. Outside the known layouts it may be another."""
    stated = "stress" in stated_units(record, {"stress": "stress"})[0]
    if not record.fixed_units:
        if stated or options.stress_unit:
            return
        yield _OPEN_UNITS
    if not stated:
        record.key_units = {"stress": "kbar"}
    if record.fixed_units or options.stress_sign == "tension":  # else the flag reverses it
        record.values["stress"] *= -1


def _structure(entry: dict[str, Any]) -> dict[str, Any] | None:
    found = (entry.get("structure"), entry.get("molecule"), entry)
    return next((one for one in found if isinstance(one, dict) and "sites" in one), None)


def _record(entry: dict[str, Any]) -> tuple[Record, str]:
    """A record whose stress is as in the file, and the key under which the labels were."""
    if (structure := _structure(entry)) is None:
        raise FrameError("the entry holds no pymatgen structure")
    layout = next((key for key in _ORDERS if "forces" in _mapping(entry.get(key))), "")
    values = {} if structure is entry else entry | _mapping(entry.get(layout))
    values = {
        key: value
        for key, value in values.items()
        if value is not None and (not isinstance(value, dict) or key == "units")
    }
    with library_errors("the structure"):
        sites, lattice = structure["sites"], structure.get("lattice")
        check_size(len(sites))
        numbers = from_symbols([_element(site) for site in sites])
        cell = lattice and to_numbers(lattice["matrix"], "the lattice", 9).reshape(3, 3)
        pbc = np.array(lattice.get("pbc", [True] * 3) if lattice else [False] * 3, bool).reshape(3)
        axes = "abc" if lattice and "abc" in sites[0] else "xyz"
        positions = to_numbers([site[axes] for site in sites], "the sites", 3 * len(sites))
        positions = positions.reshape(-1, 3) @ (cell if axes == "abc" else np.eye(3))
        moves = [site.get("properties", {}).get("selective_dynamics") for site in sites]
    if layout:
        if "virial_stress" in values:
            values.setdefault("stress", values.pop("virial_stress"))
        if "energy" not in values and "energy_per_atom" in values:
            per_atom = to_numbers(values.pop("energy_per_atom"), "energy_per_atom", 1)
            values["energy"] = per_atom * len(sites)
        if isinstance(values.get("group"), str):
            values.setdefault("config_type", values.pop("group"))
    columns = {key: value for key, value in values.items() if isinstance(value, list) and value}
    if any(moves):
        columns["selective_dynamics"] = [flags or [True] * 3 for flags in moves]
    return Record(numbers, positions, cell, pbc, values, columns), layout


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _element(site: dict[str, Any]) -> str:
    species, *others = site["species"]
    if others or abs(float(species.get("occu", 1)) - 1) > 1e-6:
        raise FrameError("a site is partly occupied, so the frame is no single structure")
    return str(species.get("element")).strip()


def _to_voigt(order: str) -> list[int]:
    return [order.split().index(name) for name in _VOIGT.split()]


def _shear_order(path: Path, documented: str) -> tuple[str, list[Remark]]:
    """The order that fits the structures. Files differ in it, and from their documentation."""
    cosines: list[list[float]] = []
    with suppress(FrameError):  # which the reading proper reports, with its frame
        for entry in islice(json_objects(path), _SAMPLE[0]):
            record = _record(entry)[0]
            if is_absent(record.values.get("stress")):
                continue
            shear = to_numbers(record.values["stress"], "stress", 6)[3:]
            expected = repulsive_shear(record) if np.abs(shear).max() > 0.5 else 0 * shear  # kbar
            if np.abs(expected).max() > 1e-4:
                expected /= np.linalg.norm(expected) * np.linalg.norm(shear)
                cosines.append([shear[_to_voigt(order)] @ expected for order in _ORDERS_IN_USE])
            if len(cosines) == _SAMPLE[1]:
                break
    if len(cosines) >= 5:
        table = np.array(cosines)
        best = int(table.mean(axis=0).argmax())
        leads = np.delete(table[:, [best]] - table, best, axis=1)
        sure = leads.mean(axis=0) > 2 * leads.std(axis=0) / np.sqrt(len(table)) + 0.02
        if table[:, best].mean() > 0.7 and sure.all():
            order = _ORDERS_IN_USE[best]
            text = f"the stress is read as xx yy zz {order}, the order that fits the structures"
            return order, [] if order == documented else [Remark(text)]
    text = (
        f"the stress is read as xx yy zz {documented}. Files of this kind differ in that order, "
        "and these structures do not confirm it. If in doubt, give --stress-key none"
    )
    return documented, [Remark(text)]
