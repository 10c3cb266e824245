"""The labelled frames of a run: those of the ledger and of the user, checked, and in one file."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from ase import Atoms

from ictp.config.learning import LearnConfig
from ictp.config.training import TrainConfig
from ictp.data import read_dataset
from ictp.data.labelling.by_files import same_structure
from ictp.data.labelling.ledger import OWN_FILES, Ledger, parse_frame, same_labels, xyz_text
from ictp.data.labels.dft_settings import ZERO_KEY, name_zeros
from ictp.errors import ICTPError
from ictp.files.text import read_text
from ictp.files.writing import write_file
from ictp.learn.folder import LearnFolder, LearnRecord
from ictp.learn.report import resume_command
from ictp.learn.teacher import on_given_zero
from ictp.structures.kinds import is_isolated
from ictp.train.check import Findings, LabelFault, check_labels, graphs_for_check
from ictp.train.samples import source_of
from ictp.train.zeros.offsets import name_zeros_by_file, zero_names


@dataclass(frozen=True)
class Data:
    """What the model may train on. Frames of other energy zeros than the first are marked."""

    labelled: dict[int, Atoms]  # by their numbers
    given: list[Atoms]  # those of --train, and those that the user has added since

    @property
    def frames(self) -> list[Atoms]:
        return [*self.labelled.values(), *self.given]

    def digest(self, last: int | None = None) -> str:
        """Of the labels up to this number, and of all that was given."""
        own = (atoms for number, atoms in self.labelled.items() if last is None or number <= last)
        labels = [np.ravel(v) for one in (*own, *self.given) for v in one.calc.results.values()]
        return hashlib.sha256(np.concatenate([[], *labels]).tobytes()).hexdigest()


def findings_of(frames: Sequence[Atoms], config: LearnConfig) -> Findings:
    """By the check of `ictp train`, which raises LabelFault."""
    settings = TrainConfig.from_settings(config.training | config.reading)
    if not (frames and config.check_labels and settings.check_labels):
        return Findings()
    findings = check_labels(frames, *graphs_for_check(frames), settings)
    # No force says what a lone atom's energy should be.
    findings.wild = {n: why for n, why in findings.wild.items() if not is_isolated(frames[n])}
    return findings


def name_given_zeros(given: Sequence[Atoms], config: LearnConfig) -> None:
    if TrainConfig.from_settings(config.training).energy_zeros == "file":
        name_zeros_by_file(given, ())


class Labels:
    def __init__(
        self,
        folder: LearnFolder,
        record: LearnRecord,
        config: LearnConfig,
        say: Callable[[str], None],
    ) -> None:
        self.folder, self.record, self.config, self.say = folder, record, config, say
        self.ledger = Ledger(folder.labels)
        self._checked: tuple[object, Data] | None = None
        self._zeros = 1
        self._offsets: dict[str, float] = {}
        self._written = b""

    @cached_property
    def better(self) -> list[Atoms]:
        """With --distil, the sound frames of --train, checked apart from the labeller's."""
        given = _read_each(self.folder.given_files()) if self.config.distil else []
        name_zeros([given])
        name_given_zeros(given, self.config)
        findings = findings_of(given, self.config)
        for line in findings.describe(given):
            self.say(f"note: {line}")
        for atoms in (sound := findings.sound(given)):
            atoms.info.setdefault(ZERO_KEY, "--train")
        return sound

    def checked(self) -> Data:
        """All labels are judged again when any has come, since each is evidence on the others."""
        content = self.ledger.content(self.ledger.labelled), len(self.folder.added_files())
        if not self._checked or self._checked[0] != content:
            self._checked = content, self._check()
            self.gather()
        return self._checked[1]

    def gather(self) -> None:
        """Write labelled.xyz."""
        path, aside = self.folder.labelled, {*map(int, self.record.aside)}
        present = path.read_bytes() if path.exists() else b""
        if present not in (b"", self._written):
            self._take_changes()
        content = self.ledger.content(self.ledger.labelled - aside)
        content += xyz_text(_read_each(self.folder.added_files())).encode()
        if content != present:
            write_file(path, content)
        self._written = content

    def _check(self) -> Data:
        folder, labelled, aside = self.folder, {}, {}
        for number in sorted(self.ledger.labelled):
            try:
                (labelled[number],) = self.ledger.frames([number])
            except ICTPError as error:
                aside[str(number)] = str(error)
        equals = [] if self.config.distil else folder.given_files()
        given = _read_each([*equals, *folder.added_files()])
        frames = [*labelled.values(), *given]
        name_zeros([frames])
        name_given_zeros(given, self.config)
        try:
            findings = findings_of(frames, self.config)
        except LabelFault as fault:
            raise ICTPError(
                f"{fault} No label is lost. Outputs that you mend are read again, and a frame "
                f"whose file in {folder.labels} you delete is labelled again. Then go on with: "
                f"{resume_command(folder)}"
            ) from None
        for place in sorted(findings.wild) if not self._checked else ():
            if place >= len(labelled):
                self.say(f"note: set aside {source_of(frames[place])}: {findings.wild[place]}.")
        given = findings.sound(given, len(labelled))
        for place, (number, atoms) in enumerate(list(labelled.items())):
            if not findings.sound([atoms], place):
                aside[str(number)] = f"{source_of(labelled.pop(number))}: {findings.wild[place]}."
        for key in sorted(aside.keys() - self.record.aside.keys(), key=int):
            self.say(f"note: set aside frame {key}. {aside[key]}")
        if self.better:
            asked = folder.asked_frames(self.record)
            labelled, better, offsets = on_given_zero(labelled, asked, self.better)
            given += better
            if offsets and offsets != self._offsets:
                moves = ", ".join(
                    f"{-offset:+.3f} eV for {name}" for name, offset in offsets.items()
                )
                self.say(f"The labeller's energies move onto the zero of --train: {moves}.")
            self._offsets = offsets
        zeros = len(zero_names([*labelled.values(), *given]))
        if zeros > self._zeros:
            self.say(f"note: the labels have {zeros} energy zeros. The model keeps the first.")
        self._zeros = max(zeros, 1)
        self.record.aside = aside
        folder.save(self.record)
        return Data(labelled, given)

    def _take_changes(self) -> None:
        """Keep what the user has added to labelled.xyz, or corrected there.

        Of two versions of a label, the one in the newer file counts.
        """
        folder, ledger, path = self.folder, self.ledger, self.folder.labelled
        asked = folder.asked_frames(self.record)
        known = {_key(atoms) for atoms in _read_each(folder.added_files())}
        added = []
        for text, atoms in _frames_as_typed(path):
            number = int(word) if (word := str(atoms.info.get("frame"))).isdecimal() else 0
            if number not in asked or not same_structure(atoms, asked[number]):
                added += [text] * (_key(atoms) not in known)
            elif (
                number in ledger.labelled
                and not same_labels(atoms, ledger.stored(number))
                and path.stat().st_mtime > ledger.path(number).stat().st_mtime
            ):
                write_file(ledger.path(number), text)
                self.say(f"note: took your correction of frame {number} from {path}.")
        if added:
            copy = folder.added(len(folder.added_files()))
            write_file(copy, "".join(added))
            try:
                _read_each([copy])
            except ICTPError as error:
                copy.unlink()
                raise ICTPError(f"The frames added to {path} cannot be read. {error}") from None
            self.say(f"note: {len(added)} frames of yours in {path} join the data, as {copy}.")


def _read_each(paths: Sequence[Path]) -> list[Atoms]:
    """Each file alone, since each has its own keys."""
    return [atoms for path in paths for atoms in read_dataset(path, OWN_FILES).frames]


def _key(atoms: Atoms) -> bytes:
    return atoms.numbers.tobytes() + (atoms.positions.round(5) + 0.0).tobytes()


def _frames_as_typed(path: Path) -> Iterator[tuple[str, Atoms]]:
    lines = iter(read_text(path).split("\n"))
    for number, line in enumerate(filter(str.strip, lines), 1):
        try:
            text = "\n".join([line, *islice(lines, int(line) + 1), ""])
            yield text, parse_frame(text)
        except Exception:  # ASE does not say what it raises
            raise ICTPError(
                f"{path} has been changed, and its frame {number} is no extended XYZ. Mend it, or "
                "move the file away to have it written anew."
            ) from None
