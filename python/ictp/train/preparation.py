"""What a run settles before its first step: the model, its samples and the open settings."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ictp.config.training import TrainConfig
from ictp.data import Dataset
from ictp.engines.threads import kernel_threads
from ictp.model import Potential
from ictp.model.checkpoint import model_record, restore_model
from ictp.model.new_elements import add_elements
from ictp.structures.chemistry import most_similar
from ictp.train.calibrate import calibrate
from ictp.train.contacts import Contacts
from ictp.train.fitting.schedule import LEARNING_RATE, fill_defaults
from ictp.train.fitting.sharing import is_alloy
from ictp.train.processes import Processes
from ictp.train.splits import Splits
from ictp.train.tuning.replay import Replay
from ictp.train.tuning.start import has_far_to_go, start_tuning
from ictp.train.zeros.isolated import Anchors, anchored_energies
from ictp.train.zeros.offsets import EnergyZeros


class Preparation:
    """Of a new run, of fine-tuning, or of a run that resumes from `state`."""

    def __init__(
        self,
        model: Potential,
        splits: Splits,
        config: TrainConfig,
        processes: Processes,
        state: dict[str, Any] | None,
    ) -> None:
        known = model.atomic_numbers
        new = set(splits.atomic_numbers).difference(known) if config.init and not state else ()
        self.donors = {number: most_similar(number, known) for number in sorted(new)}
        self.new_elements = list(self.donors)
        self.muted: list[int] = []
        self.model = add_elements(model, self.donors) if self.donors else model
        # The model of --init, until training does better, if it had to change to learn close pairs.
        self.given: Potential | None = None
        self.fallback = _place(self.model, config, processes)
        self._take_data(splits, config, processes)
        self.replay = Replay(self.model, state and state["replay"])
        if state:
            held = self._resume(splits, processes, state)
        else:
            if config.init:
                self._start_tuning(splits, processes, rate_is_open=config.learning_rate is None)
            else:
                self._calibrate(splits)
            held = anchored_energies(self.model, splits.isolated, config)
        self.anchors = Anchors(self.model, held)
        # A batch needs two energies to have a difference, and held atoms fix the zero.
        energies = np.mean([sample.weights[0] > 0 for sample in self.samples])
        self.zero_floats = bool(self.config.floating_zero and not held) and (
            energies * (self.config.batch_size or 0) > 1.5
        )

    def state(self) -> dict[str, Any]:
        """What a resumed run cannot settle again."""
        return {
            "anchored": self.anchors.numbers,
            "new": self.new_elements,
            "findings": asdict(self._findings),
            "replay": self.replay.state,
            "given": self.given and model_record(self.given),
        }

    def _take_data(self, splits: Splits, config: TrainConfig, processes: Processes) -> None:
        """Make the samples, and fill in the settings that depend on them."""
        model = self.model
        frames = Dataset([*splits.train, *splits.valid, *splits.test], files=[])
        frames.check_model(model.atomic_numbers, model.config.cutoff)
        atoms = sum(map(len, splits.train))
        alloy = is_alloy(model.atomic_numbers)
        threads = processes.on_first(kernel_threads)  # so that unlike nodes agree on the batch
        self.config = fill_defaults(
            config, len(splits.train), atoms, processes.size, threads, alloy
        )
        self.samples = splits.samples(splits.train, model, config)
        self.valid = splits.samples(splits.valid, model, config)
        self._findings = splits.findings
        self.contacts = Contacts.of([sample.graph for sample in self.samples], model.atomic_numbers)
        self.zeros = EnergyZeros(model, self.samples, splits.zeros)

    def _resume(
        self, splits: Splits, processes: Processes, state: dict[str, Any]
    ) -> dict[int, float]:
        """Gives the energies of the isolated atoms that the run was held to."""
        self.new_elements = state["new"]
        if state["given"]:
            self.given = restore_model(state["given"])
            _place(self.given, self.config, processes)
        exact = splits.isolated if self.config.isolated_atoms == "exact" else {}
        return exact if state["anchored"] is None else {z: exact[z] for z in state["anchored"]}

    def _calibrate(self, splits: Splits) -> None:
        self.zeros.fit(None)
        samples = self.zeros.aligned(self.samples)
        calibrate(self.model, samples, splits.isolated, self.config, self.contacts)

    def _start_tuning(self, splits: Splits, processes: Processes, rate_is_open: bool) -> None:
        """Fine-tuning gets its model, its rate and its replay."""
        config, contacts = self.config, self.contacts
        given, self.model, self.muted = start_tuning(
            self.model, self.samples, contacts, self.zeros, self.donors
        )
        self.given = None if self.model is given else given
        if rate_is_open and has_far_to_go(given, self.samples, self.donors):
            self.config = config = replace(config, learning_rate=LEARNING_RATE)
        old = ~np.isin(self.model.atomic_numbers, list(self.donors))
        lacks_some = not contacts.covered[np.ix_(old, old)].all()
        if config.replay is None:
            self.config = config = replace(config, replay=lacks_some)
        if config.replay and config.epochs != 0:
            covered = contacts.covered & lacks_some
            # A GPU does not repeat its sums, so the processes could not make the same pool.
            pool = processes.on_first(
                lambda: Replay.make(given, splits.train, old, covered, config.seed).state
            )
            self.replay = Replay(given, pool)


def _place(model: Potential, config: TrainConfig, processes: Processes) -> str | None:
    """Give a model its device and its engine. Says why "auto" fell back."""
    model.to(processes.device)
    model.bound.active = False  # a model that is fine-tuned must be free to leave its range
    return model.choose_engine(config.engine)
