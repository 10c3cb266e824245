"""Labelling frames one after another with an ASE calculator."""

from collections.abc import Callable, Mapping
from functools import partial

from ase import Atoms
from ase.calculators.calculator import Calculator
from tqdm import tqdm

from ictp.data.labelling.label import LabelError, label
from ictp.data.labelling.ledger import Ledger
from ictp.errors import ICTPError

_STREAK = 5  # failures in a row that put the blame on the labeller
_AGAIN = "To be tried once more: "


def label_all(
    frames: Mapping[int, Atoms], calculator: Calculator, ledger: Ledger, say: Callable[[str], None]
) -> None:
    """Label those that the ledger lacks. One that fails is left out, with a note.

    `frames` are all that were asked for, in order. A labeller that fails on one after another stops
    the run, and those frames get another try later.
    """
    fresh = [number for number in frames if ledger.is_open(number)]
    again = [number for number in frames if (ledger.failure(number) or "").startswith(_AGAIN)]
    cause = ""
    for number in tqdm(again + fresh, unit="label", leave=False, disable=None):
        try:
            ledger.obtain(number, frames[number], partial(label, calculator=calculator))
        except LabelError as error:
            ledger.fail(number, cause := str(error))
            say(f"note: left out frame {number}, on which the labeller failed: {cause}.")
            if number in fresh and len(_streak(frames, ledger)) >= _STREAK:
                break
    streak = _streak(frames, ledger)
    # Frames that fail again may be hard ones, so only a new one can stop the run once more.
    if cause and (not ledger.labelled or (len(streak) >= _STREAK and streak[-1] in fresh)):
        for number in streak if ledger.labelled else frames:
            if ledger.labelled:
                ledger.fail(number, _AGAIN + str(ledger.failure(number)).removeprefix(_AGAIN))
            else:
                ledger.forgive(number)
        raise ICTPError(
            f"The labeller fails on one frame after another: {cause}. Mend it, and go on with "
            "--resume, which tries those frames again."
        )


def _streak(frames: Mapping[int, Atoms], ledger: Ledger) -> list[int]:
    """The failures since the last label. A lone atom often fails in DFT, and does not count."""
    later = (number for number in frames if number > max(ledger.labelled, default=0))
    return [number for number in later if ledger.failure(number) and len(frames[number]) > 1]
