"""The loop: label, train, explore, select. Each step is on the disk before the next begins."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator

from ictp.config.labeller import load_calculator
from ictp.config.learning import LearnConfig
from ictp.data import read_dataset
from ictp.data.labelling.by_calculator import label_all
from ictp.data.labelling.by_files import collect
from ictp.data.labelling.ledger import OWN_FILES, xyz_text
from ictp.errors import ICTPError
from ictp.files.writing import write_file
from ictp.learn import report, start
from ictp.learn.explore import Candidate, Exploration, Explorer
from ictp.learn.first_frames import first_frames
from ictp.learn.fitting import errors, fit, note_origin
from ictp.learn.folder import LearnFolder, LearnRecord, Round
from ictp.learn.labels import Data, Labels
from ictp.learn.limits import shortfalls
from ictp.learn.phases import Finding, PhaseChecks
from ictp.learn.teacher import Voice, tie_frames
from ictp.select.cut import cut_cell
from ictp.select.shortlist import Shortlist
from ictp.structures.cells import Crystals
from ictp.train.reports.metrics import describe_errors
from ictp.train.samples import symbols

_ROUNDS = 6  # among which the labels after the first frames are shared
_DISTILLING_ROUNDS = 3
_PICKS = 100  # for which the usual runs of a round are enough
_ROUND_SIZES = (4, 50)  # the fewest and the most
_FEW = 0.1  # the share of new frames in the exploration before the last
_SETTLED = 1.3  # the force error on new frames, over that on the training frames


class Ending(Enum):
    """Why `learn` has returned. After NOTHING_NEW and SPENT the model has passed its test.

    INACCURATE means that the labels are spent and it has not, and WAITING that DFT has to run.
    """

    NOTHING_NEW = "exploration finds nothing new"
    SPENT = "the labels for exploration are spent"
    INACCURATE = "the labels are spent, and the model is not yet accurate"
    WAITING = "DFT has to run"


def learn(
    settings: Mapping[str, Any],
    out: str | Path,
    *,
    resume: bool = False,
    calculator: Calculator | None = None,
    say: Callable[[str], None] = print,
) -> Ending:
    """Learn a potential as `ictp learn` does, into the folder `out`.

    `settings` has the flags' names, with `structures` for the files and `training` for the
    content of --config. A `calculator` takes the place of `labeller`.
    """
    folder, given = LearnFolder(out), start.named_settings(settings)
    folder.check(resume)
    copies = None
    if not folder.record.exists():
        config = start.new_config(given, folder, resume)
        copies = start.read_inputs(config, folder, say)
        if calculator is None and config.labeller:
            calculator = load_calculator(config.labeller)
    with folder.locked():
        folder.check(resume)
        if copies and not folder.record.exists():
            record = start.begin(config, copies, folder)
        else:
            record = folder.load()
            config = start.resumed_config(given, record, folder, say)
            if calculator is None and config.labeller:
                calculator = load_calculator(config.labeller)
            folder.save(record)
        return LearnLoop(folder, record, config, calculator, say).run()


def pick(candidates: Sequence[Candidate], count: int) -> list[Candidate]:
    shortlist: Shortlist[Candidate] = Shortlist(count)
    for one in candidates:
        shortlist.add(one, one.atoms.numbers[one.indices], one.grades, one.points)
    return [one for one, _ in shortlist.picks()]


def pick_by_kind(candidates: Sequence[Candidate], count: int) -> list[Candidate]:
    """Each kind of run gets its share, since the far ones would take all picks."""
    kinds = defaultdict(list)
    for one in candidates:
        kinds[one.atoms.info["config_type"]].append(one)
    ends = np.cumsum([0, *map(len, kinds.values())]) * count // max(len(candidates), 1)
    shares = zip(kinds.values(), np.diff(ends).tolist(), strict=True)
    return [one for own, share in shares if share for one in pick(own, share)]


class LearnLoop:
    def __init__(
        self,
        folder: LearnFolder,
        record: LearnRecord,
        config: LearnConfig,
        calculator: Calculator | None,
        say: Callable[[str], None],
    ) -> None:
        self.folder, self.record, self.config, self.say = folder, record, config, say
        self.calculator, self.labels = calculator, Labels(folder, record, config, say)
        self.ledger = self.labels.ledger
        self.seeds, self.dft = start.seeds(folder), start.dft_folders(folder, config)
        self.crystals = Crystals(self.seeds, config.max_atoms, config.alloy, config.wide)
        self.voice = Voice(self.labels.better)
        unknown = [seed for seed in self.seeds if not self.voice.speaks_for(seed)]
        self.checks = PhaseChecks(folder, record, config, unknown)

    def run(self) -> Ending:
        record, config = self.record, self.config
        while True:
            if not self._label():
                return Ending.WAITING
            data = self.labels.checked()
            self._report_round(data)
            left = config.max_labels - record.asked
            if config.distil and not record.rounds:
                self._ask([*tie_frames(self.labels.better), *self._first_frames()], None)
            elif missing := self._unlabelled_elements(data):
                if left <= 0:
                    raise ICTPError(
                        f"No frame with {symbols(missing)} has a label, and the labels are spent. "
                        f"Go on with a higher --max-labels: {report.resume_command(self.folder)}"
                    )
                self._ask(self._first_frames()[:left], None)
            elif record.checks_again:
                record.checks_again = False
                self._ask_for_checks(data, left // 2, all_again=True)
            elif record.nothing_new or left <= self.checks.reserve:
                self._train(data, last=True)
                if self._ask_for_checks(data, left):
                    continue
                # Anew, since the plan may have added checks that earlier labels serve.
                findings = self.checks.findings(data.labelled)
                faults = [*self._test(), *self.checks.faults(findings)]
                if left <= 0 or not (faults or record.spends_all):
                    return self._finish(faults, findings)
                if faults:
                    self.say(
                        f"The model is not yet accurate: {'; '.join(faults)}. Labelling goes on."
                    )
                record.nothing_new = False
                self._explore(data, may_settle=False)
            else:
                self._train(data, last=False)
                self._explore(data, may_settle=not (record.spends_all or config.distil))

    def _ask_for_checks(self, data: Data, most: int, all_again: bool = False) -> bool:
        findings = self.checks.findings(data.labelled)
        if frames := self.checks.plan(findings, data.labelled, most, all_again):
            off = sum(one.miss > 1 for one in findings)
            self._ask(
                frames,
                None,
                f"of {len(findings)} values of the phases, {off} are off."
                if off
                else "cells that check the values of the phases.",
            )
        return bool(frames)

    def _unlabelled_elements(self, data: Data) -> list[int]:
        known = {z for atoms in data.frames if len(atoms) > 1 for z in atoms.numbers.tolist()}
        return [number for number in self.crystals.elements.tolist() if number not in known]

    def _random(self) -> np.random.Generator:
        return np.random.default_rng([self.config.seed, len(self.record.rounds)])

    def _first_count(self) -> int:
        labels = self.config.max_labels
        count = max(labels // 5, min(8, labels // 2))
        count = (count if self.config.distil else min(count, 60)) * (1 + self.config.wide)
        return min(max(count, len(self.crystals.cells)), labels)

    def _first_frames(self) -> list[Atoms]:
        random = self._random()
        frames = first_frames(
            self.crystals, self._first_count(), self.config, random, self.voice.speaks_for
        )
        return [self._affordable(atoms, int(random.integers(len(atoms)))) for atoms in frames]

    def _affordable(self, atoms: Atoms, centre: int) -> Atoms:
        if len(atoms) <= self.config.max_atoms:
            return atoms
        cut = cut_cell(atoms, centre, self.config.max_atoms)[0]
        cut.info = atoms.info
        return cut

    def _ask(
        self, frames: Sequence[Atoms], explored: dict[str, int] | None, what: str = "first frames."
    ) -> None:
        record = self.record
        for atoms in frames:
            atoms.wrap()
            atoms.info = atoms.info | {"round": len(record.rounds) + 1}
        write_file(self.folder.asked(len(record.rounds) + 1), xyz_text(frames))
        record.rounds.append(Round(record.asked + 1, len(frames), explored))
        self.folder.save(record)
        found = report.describe_exploration(explored) if explored else what
        self.say(f"Round {len(record.rounds)}: {found} {len(frames)} to label.")

    def _label(self) -> bool:
        """Get the labels that are missing, and say whether enough have come to go on."""
        ledger, rounds = self.ledger, self.record.rounds
        asked = self.folder.asked_frames(self.record)
        for number, atoms in asked.items():
            atoms.info["frame"] = number
        try:
            if self.folder.dft.exists():
                collect(self.dft, asked, ledger, self.say, start.output_options(self.config))
            if self.calculator is not None:
                for atoms in asked.values():
                    atoms.info["labelled_by"] = " ".join(self.config.labeller[:1]) or "a calculator"
                label_all(asked, self.calculator, ledger, self.say)
        except BaseException:
            with suppress(ICTPError):  # on a full disk, the first error is the one that matters
                self.labels.gather()
            raise
        self.labels.gather()
        waiting = [number for number in asked if ledger.is_open(number)]
        for number in waiting:
            self.dft.write_input(number, asked[number])
        if not rounds:
            return True
        have = ledger.labelled.intersection(rounds[-1].numbers)
        late = set(waiting).intersection(rounds[-1].numbers)
        is_check = not self.checks.frames.isdisjoint(rounds[-1].numbers)
        if is_check and not late:  # no verdict can do without these
            return True
        if (
            not is_check
            and 2 * len(late) <= rounds[-1].count
            and (have or self.calculator is not None)
        ):
            return True
        if not waiting:
            raise ICTPError(
                f"Every DFT run of round {len(rounds)} has failed, or has not ended yet. Once "
                f"{self.folder.dft} has outputs, go on with: {report.resume_command(self.folder)}"
            )
        self.say(self.dft.instructions(waiting, report.resume_command(self.folder)))
        return False

    def _report_round(self, data: Data) -> None:
        """The error on the new frames, which no model has trained on yet."""
        rounds, folder = self.record.rounds, self.folder
        if not rounds or rounds[-1].reported:
            return
        frames = [data.labelled[n] for n in rounds[-1].numbers if n in data.labelled]
        earlier = [atoms for n, atoms in data.labelled.items() if n < rounds[-1].first]
        model = folder.model if folder.model.exists() else folder.start
        line = f"Round {len(rounds)}: labelled {len(frames)}, {len(data.labelled)} in all."
        if model.exists() and (found := errors(model, frames, [*earlier, *data.given])):
            if model == folder.start:  # its energies may have another zero
                found["energy"] = None
            rounds[-1].new_errors = found
            line += f" RMSE on the new frames, before training: {describe_errors(found)}"
        self.say(line)
        rounds[-1].reported = True
        folder.save(self.record)

    def _train(self, data: Data, last: bool) -> None:
        record, folder = self.record, self.folder
        # A model that has seen labels which were since corrected or set aside is no start.
        is_spoilt = record.digest is not None and record.digest[1] != data.digest(record.digest[0])
        is_current = record.trained_on == len(data.labelled) and folder.model.exists()
        if is_current and not is_spoilt and (record.is_final or not last):
            return
        if last:
            self.say(f"Training the final model on {len(data.frames)} frames.")
        fit(folder, self.config, data, last, is_spoilt, self.checks.differences(data.labelled))
        if record.rounds:
            labelled = list(data.labelled.values())
            record.rounds[-1].fit_errors = errors(folder.model, labelled, data.frames)
        record.trained_on, record.is_final = len(data.labelled), last
        record.digest = record.asked, data.digest()
        report.plot_rounds(folder, record)
        folder.save(record)

    def _test(self) -> list[str]:
        """What is still off in the final model, on the frames that were held back from it."""
        folder = self.folder
        unseen, seen = (_read(path) for path in (folder.held_back, folder.trained))
        return shortfalls(errors(folder.model, unseen, seen), unseen)

    def _explore(self, data: Data, may_settle: bool) -> None:
        record, config, random = self.record, self.config, self._random()
        left, reserve = config.max_labels - record.asked, self.checks.reserve
        rounds = _DISTILLING_ROUNDS if config.distil else _ROUNDS
        size = max(math.ceil((config.max_labels - self._first_count()) / rounds), _ROUND_SIZES[0])
        size = size if config.distil else min(size, _ROUND_SIZES[1])
        size = min(size, left - reserve if left > reserve else left)
        explorer = Explorer(self.folder.model, data.frames, config, random, self.voice)
        if not record.rounds:  # the user's data may hold the like of these
            for atoms in self._first_frames():
                explorer.consider(atoms)
        found = explorer.explore(self.crystals, math.ceil(size / _PICKS))
        counts = {name: getattr(found, name) for name in ("runs", "melts", "stopped", "new")}
        counts["frames"] = len(found.candidates)
        if may_settle and self._is_settled(found):
            self.say(f"Last exploration: {report.describe_exploration(counts)}")
            record.nothing_new = True
            self.folder.save(record)
            return
        picks = (pick_by_kind if config.wide else pick)(found.candidates, size)
        frames = [self._affordable(one.atoms, one.indices[0]) for one in picks]
        # A model whose every run fails at once needs more frames of the first kinds.
        self._ask(frames or self._first_frames()[:size], counts)

    def _is_settled(self, found: Exploration) -> bool:
        """Grades find nothing new, and the labels of the last round bear that out."""
        if found.stopped or found.new:
            return False
        if not self.record.rounds:
            return True
        last = self.record.rounds[-1]
        if not (last.explored and last.new_errors and last.fit_errors):
            return False
        # A poor model is as wrong on its training frames as on new ones, so ask for two in a row.
        if last.explored["stopped"] or last.explored["new"] > _FEW * last.explored["frames"]:
            return False
        return (last.new_errors["forces"] or 0) <= _SETTLED * (last.fit_errors["forces"] or 0)

    def _finish(self, faults: Sequence[str], findings: Sequence[Finding]) -> Ending:
        folder, record, ledger = self.folder, self.record, self.ledger
        if not folder.labelled.exists():  # the user's data were enough
            write_file(folder.labelled, "")
        ending = Ending.NOTHING_NEW if record.nothing_new else Ending.SPENT
        if (table := folder.training / "errors.txt").exists():
            self.say(table.read_text("utf-8").rstrip())
        for line in report.describe_checks(findings, self.checks):
            self.say(line)
        checked = [
            one.miss <= 1 for one in findings if one.labeller is not None and not one.is_hole
        ]
        phases = [*self.checks.given] or ["structures that are no ordered crystals"]
        counts = (sum(checked), len(checked)) if checked else None
        note_origin(folder, self.config, self.calculator, phases=phases, checked=counts)
        verdict = f"Done: {ending.value}, and the model has passed on frames that it had not seen."
        if faults:
            ending = Ending.INACCURATE
            verdict = f"Not finished: {ending.value}. Still off: {'; '.join(faults)}."
        self.say(
            f"{verdict} The model is {folder.model}, and its "
            f"{len(ledger.labelled) - len(record.aside)} labelled frames are in {folder.labelled}."
        )
        if record.aside:
            self.say(f"Set aside as wild: frame {', frame '.join(record.aside)}.")
        lacking = [n for n in range(1, record.asked + 1) if n not in ledger.labelled]
        if waiting := [number for number in lacking if ledger.is_open(number)]:
            self.say(f"{len(waiting)} outputs have not come yet. --resume will add them.")
        if failed := len(lacking) - len(waiting):
            self.say(f"Frames left out: {failed}. The .failed files in {folder.labels} say why.")
        if ending is not Ending.NOTHING_NEW:
            more = f"--max-labels {2 * record.asked}"
            self.say(f"To learn more, go on with: {report.resume_command(folder)} {more}")
        return ending


def _read(path: Path) -> list[Atoms]:
    return read_dataset(path, OWN_FILES).frames if path.exists() else []
