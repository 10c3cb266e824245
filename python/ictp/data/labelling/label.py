"""One structure's labels from an ASE calculator."""

import errno
from collections.abc import Iterator
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotImplementedError
from ase.calculators.singlepoint import SinglePointCalculator

from ictp.config.labeller import in_words
from ictp.errors import ICTPError

_LARGEST_FORCE = 1e4  # eV/Å
_LARGEST_ENERGY = 1e7  # eV/atom, over ten times what uranium has with all its electrons
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class LabelError(ICTPError):
    """The labeller failed on this structure. The message is a cause, without a full stop."""


def label(atoms: Atoms, calculator: Calculator) -> Atoms:
    """A copy with the energy, the forces and, if the calculator has one, the stress.

    The energy is the free energy where there is one, since the forces are its slopes.
    """
    probe = atoms.copy()
    probe.calc = calculator
    results: dict[str, Any] = {}
    try:
        with suppress(PropertyNotImplementedError):  # first, since the others come with it
            results["stress"] = probe.get_stress() if probe.cell.rank == 3 else None
        results["forces"] = np.array(probe.get_forces(), float).reshape(len(atoms), 3)
        free_energy = getattr(calculator, "results", {}).get("free_energy")
        results["energy"] = float(free_energy or probe.get_potential_energy())
        if not _has_converged(calculator, set()):
            raise LabelError("it did not converge")
        return with_labels(atoms, results)
    except Exception as error:  # the user's code may raise anything
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            raise ICTPError(f"The labeller cannot write its files: {error.strerror}.") from None
        _reset(calculator, set())
        raise LabelError(in_words(error)) from error


def _has_converged(calculator: Any, seen: set[int]) -> bool:
    """As it says itself, in the way of ASE's Vasp, or else as all that it wraps say."""
    if isinstance(verdict := getattr(calculator, "converged", None), bool | np.bool_):
        return bool(verdict)
    return all(_has_converged(inner, seen) for inner in _wrapped(calculator, seen))


def _reset(calculator: Any, seen: set[int]) -> None:
    """So that nothing of a structure that failed passes to the next."""
    with suppress(Exception):
        calculator.reset()
    for inner in _wrapped(calculator, seen):
        _reset(inner, seen)


def _wrapped(holder: Any, seen: set[int], depth: int = 3) -> Iterator[Any]:
    """The calculators among its attributes, or a little deeper, as in a sum's mixer.calcs."""
    seen.add(id(holder))
    if isinstance(holder, dict | list | tuple):
        parts = [*(holder.values() if isinstance(holder, dict) else holder)]
    else:
        parts = [*getattr(holder, "__dict__", {}).values()]
    for part in parts:
        if id(part) in seen or isinstance(part, Atoms | type | ModuleType):
            continue
        if hasattr(type(part), "get_potential_energy"):
            yield part
        elif depth > 1:
            yield from _wrapped(part, seen, depth - 1)


def with_labels(atoms: Atoms, results: dict[str, Any]) -> Atoms:
    """A copy that holds these results. Raises LabelError for numbers that cannot be labels."""
    results = {name: value for name, value in results.items() if value is not None}
    for name, value in results.items():
        if not np.isfinite(value).all():
            raise LabelError(f"its {name} {'are' if name == 'forces' else 'is'} not finite")
    if (largest := np.abs(results["forces"]).max()) > _LARGEST_FORCE:
        raise LabelError(f"it gave a force of {largest:.3g} eV/Å")
    if abs(energy := results.get("energy", 0.0)) > _LARGEST_ENERGY * len(atoms):
        raise LabelError(f"it gave an energy of {energy:.3g} eV")
    labelled = atoms.copy()
    labelled.calc = SinglePointCalculator(labelled, **results)
    return labelled
