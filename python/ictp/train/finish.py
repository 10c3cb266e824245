"""The end of a run: the final model, its report, and the verdict on it."""

import time

from ictp.errors import ICTPError
from ictp.model.coverage import Coverage
from ictp.model.grade import describe_scale
from ictp.train.grade_scale import measure_scale
from ictp.train.loop import TrainingLoop
from ictp.train.predict import predict_frames, predict_graphs
from ictp.train.reports.blind_spots import describe_blind_spots
from ictp.train.reports.metrics import Comparison
from ictp.train.reports.provenance import provenance
from ictp.train.reports.report import write_report
from ictp.train.reports.verdict import failure, saved_error
from ictp.train.samples import make_sample
from ictp.train.splits import Splits
from ictp.train.trainer import Trainer
from ictp.train.zeros.elements import centre_energies
from ictp.train.zeros.isolated import is_isolated

_FINAL_PROBE = 5_000  # frames of each energy zero in its last fit


def finish(loop: TrainingLoop, splits: Splits) -> None:
    """Save the best model and report on it. Raises ICTPError if the run has failed."""
    trainer, folder, progress = loop.trainer, loop.folder, loop.progress
    model, zeros = trainer.best_model(), trainer.zeros
    if progress.steps:
        zeros.fit(model, _FINAL_PROBE)
    fitted = predict_graphs(model, (sample.graph for sample in trainer.samples))
    if trainer.config.centre_energies and progress.steps and not trainer.anchors.graphs:
        centre_energies(model, zeros.aligned(trainer.samples), fitted)
    needs_test = zeros or not trainer.valid
    tested = [make_sample(frame, model, trainer.config) for frame in splits.test if needs_test]
    model.grade.scale = measure_scale(model, trainer.valid or tested)
    model.coverage = _coverage(trainer)
    saved = saved_error(trainer, model)
    sets = {"train": Comparison(zeros.aligned_frames(splits.train), fitted)}
    cause = failure(trainer, saved, sets["train"])
    verdict = cause and cause.summary

    adopted = zeros.adopt(model, [*trainer.valid, *tested])
    for name, frames in (("valid", splits.valid), ("test", splits.test)):
        if frames:
            sets[name] = Comparison(zeros.aligned_frames(frames), predict_frames(model, frames))
    if progress.steps or not trainer.config.init:
        model.provenance = provenance(splits.train, sets, model.provenance)
    loop.save_model(model, force_error=saved.error, force_size=saved.size, failure=verdict)
    notes = [
        *zeros.describe(),
        *(f"{name} is taken to have the zero of {known}." for name, known in adopted.items()),
        *describe_scale(model.grade.scale),
        *_blind_spots(trainer, splits),
        *splits.notes,
    ]
    trainer.samples.clear()  # the plots take the memory of their graphs
    trainer.processes.say("\n" + write_report(folder.path, sets, progress.history, notes))
    if cause:
        kept = f"The files of the run are kept in {folder.path}."
        raise ICTPError(" ".join(["Training has failed.", *cause, kept]))
    chosen = f" of epoch {progress.best_epoch}" if trainer.validation_decides else ""
    minutes = (time.monotonic() - trainer.clock_zero) / 60
    trainer.processes.say(f"\nDone in {minutes:.1f} minutes. The model{chosen} is {folder.model}")


def _coverage(trainer: Trainer) -> Coverage:
    """Replayed frames add nothing, since their labels are the old model's own."""
    elements = len(trainer.model.atomic_numbers)
    coverage = Coverage.of([sample.graph for sample in trainer.samples], elements)
    if not trainer.config.init:
        return coverage
    return coverage | (trainer.model.coverage or Coverage.unknown(elements))


def _blind_spots(trainer: Trainer, splits: Splits) -> list[str]:
    config = trainer.config
    ordinary = [int(frame.numbers[0]) for frame in splits.train if is_isolated(frame, config)]
    fitted = {*trainer.anchors.numbers, *ordinary}
    return describe_blind_spots(splits.train, trainer.prepared.contacts, fitted, bool(config.init))
