"""Labelling frames one after another with an ASE calculator."""

from collections.abc import Callable, Mapping
from functools import partial

from ase import Atoms
from ase.calculators.calculator import Calculator
from tqdm import tqdm

from ictp.errors import ICTPError
from ictp.labelling.label import LabelError, label
from ictp.labelling.ledger import Ledger

_STREAK = 5  # failures in a row that put the blame on the labeller
_AGAIN = "To be tried once more: "


def label_all(
    frames: Mapping[int, Atoms], calculator: Calculator, ledger: Ledger, say: Callable[[str], None]
) -> None:
    """Label those that the ledger lacks. One that fails is left out, with a note.

    A labeller that fails on everything stops the run, and its frames get one more try later.
    """
    fresh = [number for number in frames if ledger.is_open(number)]
    again = [number for number in frames if (ledger.failure(number) or "").startswith(_AGAIN)]
    streak: list[int] = []
    cause = ""
    for number in tqdm(fresh + again, unit="label", leave=False, disable=None):
        try:
            ledger.obtain(number, frames[number], partial(label, calculator=calculator))
            streak.clear()
        except LabelError as error:
            ledger.fail(number, cause := str(error))
            say(f"note: left out frame {number}, on which the labeller failed: {cause}.")
            if number in fresh and len(frames[number]) > 1:  # a lone atom often fails in DFT
                streak.append(number)
        if len(streak) == _STREAK:
            break
    if len(streak) == _STREAK or (cause and not ledger.labelled):
        for number in streak if ledger.labelled else frames:
            if ledger.labelled:
                ledger.fail(number, f"{_AGAIN}{ledger.failure(number)}")
            else:
                ledger.forgive(number)
        raise ICTPError(
            f"The labeller fails on one frame after another: {cause}. Mend it, and go on with "
            "--resume, which tries those frames again."
        )
