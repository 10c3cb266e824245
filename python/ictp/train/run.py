"""A whole training run, from settings to the final report."""

import shlex
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, TextIO

import torch

from ictp.engines.devices import rounds_products, unused_gpu_notice, using_tf32
from ictp.engines.threads import kernel_threads, using_threads
from ictp.errors import ICTPError
from ictp.model import Potential
from ictp.train.check import Findings
from ictp.train.device_choice import on_faster_device
from ictp.train.finish import finish
from ictp.train.fitting.differences import Difference, Differences
from ictp.train.folder import RunFolder
from ictp.train.loop import TrainingLoop
from ictp.train.origin import Origin, find_origin
from ictp.train.processes import join_processes
from ictp.train.samples import symbols
from ictp.train.signals import deferred_signals
from ictp.train.splits import Roles, Splits, make_splits, read_roles
from ictp.train.trainer import DECIDING_FRAMES, Trainer
from ictp.train.zeros.isolated import describe_isolated_atoms


def train(
    settings: Mapping[str, Any],
    resume: bool = False,
    overwrite: bool = False,
    started: float | None = None,
) -> int:
    """Train as `ictp train` does. Return 0, or the number of the signal that interrupted it.

    `settings` has the keys of a config file. `max_minutes` counts from `started`, a reading of
    `time.monotonic`, or else from this call. Unphysical labels raise ICTPError. So does a run that
    fails, which keeps its files.
    """
    started = time.monotonic() if started is None else started
    return run_training(find_origin(settings, resume), resume, overwrite, started)


def run_training(
    origin: Origin,
    resume: bool,
    overwrite: bool,
    started: float,
    roles: Roles | None = None,
    log: TextIO | None = None,
    differences: Sequence[Difference] = (),
) -> int:
    """`roles` take the place of the config's files, and `log` that of the standard output."""
    config = origin.config
    folder = RunFolder(str(config.out))
    with join_processes(config.device, log) as processes, ExitStack() as stack:
        stack.callback(folder.release)
        stack.enter_context(using_tf32(config.tf32))
        if notice := unused_gpu_notice(config.device):
            processes.say(notice)
        stack.enter_context(using_threads(config.threads, native=config.engine != "torch"))
        processes.on_first(lambda: folder.check(resume, overwrite))
        findings = Findings(**origin.state["findings"]) if origin.state else None
        splits = make_splits(
            roles or read_roles(config, processes.say), config, processes, findings
        )
        fingerprint = splits.fingerprint()
        if origin.state and origin.state["fingerprint"] != fingerprint:
            raise ICTPError(
                f"The data differ from those that the run in {folder.path} started with. To train "
                f"its model on new data, give --init {folder.model} and another --out."
            )
        torch.manual_seed(config.seed)
        model = origin.model or Potential(config.model, splits.atomic_numbers)
        trainer = Trainer(model, splits, config, processes, origin.state)
        trainer, choice = on_faster_device(trainer, splits)
        if choice:
            processes.say(choice)
        if differences:
            trainer.differences = Differences(differences, trainer.model, config, trainer.anchors)
        trainer.clock_zero = started - trainer.progress.seconds
        processes.say(_describe(trainer, splits))

        loop = TrainingLoop(trainer, folder, fingerprint)
        with deferred_signals() as caught:
            processes.on_first(lambda: folder.claim(resume, overwrite))
            if overwrite:  # the old run stays until a new one is on the disk
                processes.on_first(folder.stage)
            processes.on_first(lambda: folder.write_config(trainer.config))
            loop.start(sum(map(len, (*splits.train, *splits.valid, *splits.test))))
            if overwrite:
                processes.on_first(folder.replace_run)
            loop.run(caught)
        if trainer.signal:
            again = shlex.join(["ictp", "train", "--resume", "--out", str(folder.path)])
            steps = trainer.progress.steps
            processes.say(f"Stopped and saved at step {steps}. Go on with: {again}")
        elif processes.rank == 0:
            if loop.out_of_patience:
                processes.say(f"Stopped early: no gain in {config.patience} epochs.")
            finish(loop, splits)
    return trainer.signal


def _describe(trainer: Trainer, splits: Splits) -> str:
    model, config, processes = trainer.model, trainer.config, trainer.processes
    prepared = trainer.prepared
    limits = [f"{config.epochs} epochs"] if config.epochs is not None else []
    limits += [f"{config.max_minutes:g} minutes"] if config.max_minutes else []
    lines = [
        f"Model: {symbols(model.atomic_numbers)}, {len(trainer.weights):,} parameters, "
        f"{config.model.dtype}, engine {model.engine}"
        + (f" ({prepared.fallback})" if prepared.fallback else ""),
        f"Training for {' or '.join(limits)} in batches of {config.batch_size} on "
        f"{processes.device}; processes: {processes.size}, threads: {kernel_threads()}",
    ]
    on_gpu = processes.device.type == "cuda"
    if on_gpu and config.model.dtype == "float32" and rounds_products(processes.device):
        lines.append("Matrix products are rounded to TF32. --no-tf32 turns that off.")
    for new, donor in prepared.donors.items():
        muted = " without its many-body terms, which fits better" * (new in prepared.muted)
        start = symbols([donor]) + muted
        lines.append(f"{symbols([new])} is new to the model, and starts as {start}.")
    lines += _describe_replay(trainer)
    lines += filter(None, [prepared.contacts.describe_gaps()])
    lines += describe_isolated_atoms(model, splits.isolated, trainer.anchors, config)
    if absent := sorted(set(model.atomic_numbers).difference(splits.atomic_numbers)):
        lines.append(f"No training frame has {symbols(absent)}, whose energy zero stays as it was.")
    if not trainer.validation_decides:
        lines.append(f"Fewer than {DECIDING_FRAMES} frames validate, so the last model is kept.")
    if trainer.progress.history:
        lines.append(f"Resuming after step {trainer.progress.steps}.")
    return "\n".join(lines)


def _describe_replay(trainer: Trainer) -> list[str]:
    replay, config = trainer.replay, trainer.config
    if not config.init or not config.replay or config.epochs == 0:
        return []
    if not replay.samples:
        return [
            "Replay has made no frame that the old model knows, so training may make it forget "
            "what these data lack. Add some of its old data to keep that."
        ]
    return [
        f"Replay: {len(replay.samples)} model-labelled frames of {replay.atoms:,} atoms keep what "
        "the model knows and these data lack. --no-replay turns that off."
    ]
