"""The folder of a run of `ictp learn`, and the record from which it resumes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ase import Atoms

from ictp import migrations
from ictp.data.labelling.ledger import parse_frames
from ictp.errors import ICTPError
from ictp.files.folders import check_run_folder, locked_folder
from ictp.files.writing import write_file


@dataclass
class Round:
    """The frames that were asked for together. Errors are RMSEs in eV and Å."""

    first: int  # the number of its first frame
    count: int
    explored: dict[str, int] | None = None  # runs, melts, stopped, frames and new ones
    new_errors: dict[str, float | None] | None = None  # on its frames, before training on them
    fit_errors: dict[str, float | None] | None = None  # on all labels, after that
    reported: bool = False

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + self.count)


@dataclass
class LearnRecord:
    settings: dict[str, Any]
    rounds: list[Round] = field(default_factory=list)
    trained_on: int | None = None  # the number of labels that the model has seen
    is_final: bool = False  # whether that was the long, last training
    nothing_new: bool = False
    aside: dict[str, str] = field(default_factory=dict)  # why the check rejects a label, by number
    digest: tuple[int, str] | None = None  # the last frame that the model knows, and its data's
    # Each has a phase, a key, a tolerance, an offset, and terms: a frame and its factors.
    checks: list[dict[str, Any]] = field(default_factory=list)
    spends_all: bool = False  # whether the user has asked for more labels
    checks_again: bool = False  # whether the first of those are still to go to the worst values

    @property
    def asked(self) -> int:
        return sum(one.count for one in self.rounds)


class LearnFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = path = Path(path)
        self.model, self.labelled = path / "model.ckpt", path / "labelled.xyz"
        self.plot, self.record = path / "rounds.png", path / "learn.json"
        self.labels, self.dft, self.training = path / "labels", path / "dft", path / "training"
        self.trained, self.held_back = self.training / "train.xyz", self.training / "test.xyz"
        self.inputs = path / "inputs"  # copies of what the user gave, and each round's frames
        self.seeds, self.start = self.inputs / "structures.xyz", self.inputs / "init.ckpt"
        self.template = self.inputs / "template.in"

    def asked(self, index: int) -> Path:
        return self.inputs / f"round-{index}.xyz"

    def asked_frames(self, record: LearnRecord) -> dict[int, Atoms]:
        """By their numbers, and with all their keys, which the reader of data would drop."""
        frames: dict[int, Atoms] = {}
        for index, one in enumerate(record.rounds, 1):
            text = self.asked(index).read_text(encoding="utf-8")
            frames |= zip(one.numbers, parse_frames(text), strict=True)
        return frames

    def added(self, index: int) -> Path:
        """Frames that the user has put into labelled.xyz."""
        return self.inputs / f"added-{index:04}.xyz"

    def added_files(self) -> list[Path]:
        return sorted(self.inputs.glob("added-*.xyz"))

    def given(self, index: int) -> Path:
        return self.inputs / f"train-{index:04}.xyz"

    def given_files(self) -> list[Path]:
        return sorted(self.inputs.glob("train-*.xyz"))

    def check(self, resume: bool) -> None:
        own = (self.model, self.labelled, self.plot, self.labels, self.dft, self.training)
        check_run_folder(self.path, self.record, own, resume)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Two runs in one folder would pay for the same labels."""
        with locked_folder(self.path, "ictp learn"):
            for folder in (self.path, self.inputs, self.labels):
                for left_over in folder.glob(".*.[0-9]*.partial"):
                    left_over.unlink()
            yield

    def save(self, record: LearnRecord) -> None:
        write_file(
            self.record,
            json.dumps({"version": migrations.LEARN_VERSION, **asdict(record)}, indent=1),
        )

    def load(self) -> LearnRecord:
        try:
            saved = migrations.learn_record(
                json.loads(self.record.read_text("utf-8")), str(self.record)
            )
            saved["rounds"] = [Round(**one) for one in saved["rounds"]]
            return LearnRecord(**saved)
        except ICTPError:  # which is a ValueError too
            raise
        except (ValueError, TypeError, KeyError, AttributeError):
            raise ICTPError(
                f"{self.record} is damaged. Start again with another --out, and keep the labels "
                f"with --train {self.labelled}."
            ) from None
