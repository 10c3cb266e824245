"""What a key's name says: the label that it holds, and whose label that is."""

import re
from dataclasses import dataclass
from functools import lru_cache

Family = tuple[str, ...]  # the words beside the label's own: ("dft",) for dft_energy

_STEMS = {
    "energy": "energy",
    "force": "forces",
    "forces": "forces",
    "stress": "stress",
    "stresses": "stress",
    "virial": "virial",
    "virials": "virial",
}
_SOURCE = re.compile(
    "ref|reference|true|target|dft|qm|scf|abinitio|vasp|castep|qe|espresso|quantumespresso|pwscf|"
    "cp2k|aims|fhiaims|gpaw|abinit|abacus|siesta|onetep|openmx|wien2k|jdftx|pwmat|sparc|orca|"
    "gaussian|g09|g16|psi4|pyscf|nwchem|qchem|turbomole|molpro"
)
_METHOD = re.compile(
    r"lda|gga|pw91|(?:rev|r)?pbe(?:0|sol)?|(?:r2|r)?scan|hse(?:06)?|b3?lyp|b97m?|[wω]b97[xm]?d?3?|"
    r"m06(?:2x|l)?|tpss|beef|optb8[68]b?|hf|rpa|mp2|ccsdt?|qmc|dmc"
)
# Beside a method these complete its name. Alone, or as dft_d3, they name a correction.
_DETAIL = re.compile(
    r"d[234](?:bj)?|bj|[tuv]|2x|rvv10|def2|aug|cc|pv[dtq]z|[sdtq]z?vp+d?|cbs|[dt]z"
)
_FILLERS = {"potential", "pot", "electronic", "cauchy", "fhi", "uncorrected", "total", "tot"}
# These mark another quantity or a setting, which is not even worth a hint.
_OTHER_QUANTITY = re.compile(
    "kinetic|kin|fermi|formation|cohesive|binding|adsorption|atomization|atomisation|interaction|"
    "relative|homo|lumo|band|cutoff|cut|zero|thermal|local|peratom|per|max|min|mean|rms|abs|"
    "std|var|error|delta|weight|has|use|calculate|tol|tolerance|units?"
)


@dataclass(frozen=True)
class Name:
    key: str
    label: str  # energy, forces, stress or virial
    family: Family
    free: bool  # a free energy


@lru_cache(maxsize=4096)
def parse_name(key: str) -> Name | None:
    """What a key holds if its name is that of a label, whoever made it."""
    words = _words(key)
    stems = [index for index, word in enumerate(words) if word in _STEMS]
    if not stems or is_other_quantity(key):
        return None
    label = _STEMS[words.pop(stems[-1])]
    free = label == "energy" and "free" in words
    return Name(key, label, tuple(sorted(set(words) - ({"free"} if free else set()))), free)


def is_other_quantity(key: str) -> bool:
    return any(_OTHER_QUANTITY.fullmatch(word) for word in _words(key))


@lru_cache(maxsize=4096)
def standing(family: Family) -> int | None:
    """The lower, the surer that a family holds reference data. None: it is not known to.

    Every word must be known, since models are named after their data, as in mace_r2scan.
    """
    words = [word for word in family if word not in _FILLERS]
    padded = len(words) < len(family)
    if not words:  # in a dump of MD, a total energy includes the kinetic one
        return 2 + padded + bool({"total", "tot"} & set(family))
    known = [_SOURCE, _METHOD, *([_DETAIL] if any(map(_METHOD.fullmatch, words)) else [])]
    return int(padded) if all(any(one.fullmatch(w) for one in known) for w in words) else None


def _words(key: str) -> list[str]:
    return re.findall(r"[^\W_]+", key.rpartition(":")[2].lower())  # data:energy is an energy
