"""A whole training run, from settings to the final report."""

import shlex
import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import torch

from ictp.errors import ICTPError
from ictp.hardware.devices import rounds_products, unused_gpu_notice, using_tf32
from ictp.model import Potential
from ictp.train.calibrate import energy_offset
from ictp.train.folder import RunFolder
from ictp.train.isolated import describe_isolated_atoms
from ictp.train.loop import Loop
from ictp.train.metrics import Comparison
from ictp.train.origin import find_origin
from ictp.train.predict import predict_frames, predict_graphs
from ictp.train.processes import join_processes
from ictp.train.report import write_report
from ictp.train.samples import symbols
from ictp.train.signals import deferred_signals
from ictp.train.splits import Splits, read_splits
from ictp.train.trainer import Trainer


def train(
    settings: Mapping[str, Any],
    resume: bool = False,
    overwrite: bool = False,
    started: float | None = None,
) -> int:
    """Train as `ictp train` does. Return 0, or the number of the signal that interrupted it.

    `settings` has the keys of a config file. `max_minutes` counts from `started`, a reading of
    `time.monotonic`, or else from this call.
    """
    started = time.monotonic() if started is None else started
    origin = find_origin(settings, resume)
    config = origin.config
    folder = RunFolder(str(config.out))
    with join_processes(config.device) as processes, ExitStack() as stack:
        stack.callback(folder.release)
        stack.enter_context(using_tf32(config.tf32))
        if notice := unused_gpu_notice(config.device):
            processes.say(notice)
        if config.threads:
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(config.threads)
        processes.on_first(lambda: folder.check(resume, overwrite))
        splits = read_splits(config, processes.say)
        fingerprint = splits.fingerprint()
        if origin.state and origin.state["fingerprint"] != fingerprint:
            raise ICTPError(
                f"The data differ from those that the run in {folder.path} started with. To train "
                f"its model on new data, give --init {folder.model} and another --out."
            )
        torch.manual_seed(config.seed)
        model = origin.model or Potential(config.model, splits.atomic_numbers)
        trainer = Trainer(model, splits, config, processes, origin.state)
        trainer.clock_zero = started - trainer.progress.seconds
        processes.say(_describe(trainer, splits))

        loop = Loop(trainer, folder, fingerprint)
        with deferred_signals() as caught:
            processes.on_first(lambda: folder.claim(resume, overwrite))
            processes.on_first(lambda: folder.write_config(trainer.config))
            loop.start(sum(map(len, (*splits.train, *splits.valid, *splits.test))))
            loop.run(caught)
    if trainer.signal:
        again = shlex.join(["ictp", "train", "--resume", "--out", str(folder.path)])
        processes.say(f"Stopped and saved at step {trainer.progress.steps}. Go on with: {again}")
    elif processes.rank == 0:
        if loop.out_of_patience:
            processes.say(f"Stopped early: no gain in {config.patience} epochs.")
        with using_tf32(config.tf32):
            processes.say(_finish(loop, splits))
    return trainer.signal


def _describe(trainer: Trainer, splits: Splits) -> str:
    model, config, processes = trainer.model, trainer.config, trainer.processes
    limits = [f"{config.epochs} epochs"] if config.epochs is not None else []
    limits += [f"{config.max_minutes:g} minutes"] if config.max_minutes else []
    lines = [
        f"Model: {symbols(model.atomic_numbers)}, {len(trainer.weights):,} parameters, "
        f"{config.model.dtype}, engine {model.engine}"
        + (f" ({trainer.fallback})" if trainer.fallback else ""),
        f"Training for {' or '.join(limits)} in batches of {config.batch_size} on "
        f"{processes.device}; processes: {processes.size}, threads: {torch.get_num_threads()}",
    ]
    on_gpu = processes.device.type == "cuda"
    if on_gpu and config.model.dtype == "float32" and rounds_products(processes.device):
        lines.append("Matrix products are rounded to TF32. --no-tf32 turns that off.")
    for new, donor in trainer.donors.items():
        lines.append(f"{symbols([new])} is new to the model, and starts as {symbols([donor])}.")
    lines += describe_isolated_atoms(model, splits.isolated, trainer.anchors, config)
    if absent := sorted(set(model.atomic_numbers).difference(splits.atomic_numbers)):
        lines.append(f"No training frame has {symbols(absent)}, whose energy zero stays as it was.")
    if not splits.valid:
        lines.append("No frame validates, so the last model is kept.")
    if trainer.progress.history:
        lines.append(f"Resuming after step {trainer.progress.steps}.")
    return "\n".join(lines)


def _finish(loop: Loop, splits: Splits) -> str:
    """Centre the best model's energies, and report its errors."""
    trainer, folder, progress = loop.trainer, loop.folder, loop.progress
    model = trainer.best_model()
    fitted = predict_graphs(model, (sample.graph for sample in trainer.samples))
    if trainer.config.centre_energies and progress.steps and not trainer.anchors.graphs:
        offset = energy_offset(trainer.samples, [results["energy"] for results in fitted])
        model.element_energies += offset
        for frame, results in zip(splits.train, fitted, strict=True):
            results["energy"] += offset * len(frame)
    loop.save_model(model)
    sets = {"train": Comparison(splits.train, fitted)}
    for name, frames in (("valid", splits.valid), ("test", splits.test)):
        if frames:
            sets[name] = Comparison(frames, predict_frames(model, frames))
    table = write_report(folder.path, sets, progress.history)
    chosen = f" of epoch {progress.best_epoch}" if splits.valid else ""
    minutes = (time.monotonic() - trainer.clock_zero) / 60
    return f"\n{table}\n\nDone in {minutes:.1f} minutes. The model{chosen} is {folder.model}"
