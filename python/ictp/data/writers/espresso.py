"""Inputs of Quantum ESPRESSO's pw.x, for a single point with forces and stress."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_numbers

from ictp.errors import ICTPError
from ictp.opening.text import read_text

K_SPACING = 0.2  # 1/Å, with the factor 2π
_DEFAULTS: dict[str, dict[str, Any]] = {
    "system": {
        "ecutwfc": 60.0,
        "ecutrho": 480.0,
        "occupations": "smearing",
        "smearing": "mv",
        "degauss": 0.01,
    },
    "electrons": {"conv_thr": 1e-8},
}
_CARD = re.compile(
    r"(?i)(ATOMIC_(?:SPECIES|POSITIONS|VELOCITIES|FORCES)|(?:ADDITIONAL_)?K_POINTS|"
    r"CELL_PARAMETERS|CONSTRAINTS|OCCUPATIONS|SOLVENTS|HUBBARD)\b"
)
# What describes the template's own structure, or moves it.
_OWN_KEY = re.compile(r"celldm.*|[abc]|cos(?:ab|ac|bc)|space_group|nbnd|nr[123]s?|restart_mode")
_KEPT_CARDS = ("K_POINTS", "HUBBARD", "SOLVENTS")


@dataclass(frozen=True)
class PwTemplate:
    """The settings of an input of pw.x, without its structure."""

    namelists: dict[str, dict[str, Any]] = field(default_factory=lambda: _DEFAULTS)
    species: list[str] = field(default_factory=list)  # lines of ATOMIC_SPECIES; none: X.UPF
    cards: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def read(cls, path: str | Path) -> "PwTemplate":
        from ase.io.espresso import read_fortran_namelist  # ase.io takes a while to import

        text = read_text(path)
        try:
            namelists, lines = read_fortran_namelist(io.StringIO(text))
        except Exception as error:  # ASE does not say what it raises
            raise ICTPError(f"{path} cannot be read as an input of pw.x: {error}") from None
        cards: dict[str, list[str]] = {}
        current: list[str] = []
        for line in filter(None, map(str.strip, lines)):
            if match := _CARD.match(line):
                current = cards[match[1].upper()] = []
            if line[0] not in "#!":
                current.append(line)
        species = cards.get("ATOMIC_SPECIES", [])[1:]
        if "system" not in namelists or not species:
            raise ICTPError(f"{path} is no input of pw.x with &SYSTEM and ATOMIC_SPECIES.")
        kept = {name: card for name, card in cards.items() if name in _KEPT_CARDS}
        return cls({name: dict(keys) for name, keys in namelists.items()}, species, kept)

    def text(self, atoms: Atoms) -> str:
        """The input for a structure with a full cell. An axis that is open gets one k-point."""
        symbols = atoms.get_chemical_symbols()
        species = self.species or [
            f"{symbol} {atomic_masses[atomic_numbers[symbol]]:.4f} {symbol}.UPF"
            for symbol in dict.fromkeys(symbols)
        ]
        labels = {symbol: _label(symbol, species) for symbol in set(symbols)}
        required: dict[str, dict[str, Any]] = {"control": {}, "system": {}, "electrons": {}}
        namelists = {
            name: {key: value for key, value in keys.items() if not _OWN_KEY.fullmatch(key)}
            for name, keys in (required | self.namelists).items()
            if name not in ("ions", "cell")
        }
        namelists["control"] |= {"calculation": "scf", "tprnfor": True, "tstress": True}
        namelists["system"] |= {"ibrav": 0, "nat": len(atoms), "ntyp": len(species)}
        lines = []
        for name, keys in namelists.items():
            pairs = (f"  {key} = {_fortran(value)}" for key, value in keys.items())
            lines += [f"&{name.upper()}", *pairs, "/"]
        lines += ["ATOMIC_SPECIES", *species, "CELL_PARAMETERS angstrom"]
        lines += [*map(_row, atoms.cell.array), "ATOMIC_POSITIONS angstrom"]
        lines += [f"{labels[s]:3}{_row(r)}" for s, r in zip(symbols, atoms.positions, strict=True)]
        reach = 2 * np.pi * np.linalg.norm(atoms.cell.reciprocal(), axis=1)
        mesh = np.where(atoms.pbc, np.ceil(reach / K_SPACING), 1).astype(int)
        automatic = {"K_POINTS": ["K_POINTS automatic", "{} {} {} 0 0 0".format(*mesh)]}
        lines += [line for card in (automatic | self.cards).values() for line in card]
        return "\n".join(lines) + "\n"


def _label(symbol: str, species: list[str]) -> str:
    labels = [line.split()[0] for line in species]
    own = [label for label in labels if re.split("[^A-Za-z]", label)[0].title() == symbol]
    if len(own) != 1:
        raise ICTPError(
            f"The template's ATOMIC_SPECIES must name {symbol} once, but has {' '.join(labels)}."
        )
    return own[0]


def _row(vector: np.ndarray) -> str:
    return "".join(f" {number:17.10f}" for number in vector)


def _fortran(value: Any) -> str:
    if isinstance(value, bool):
        return f".{str(value).lower()}."
    return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else repr(value)
