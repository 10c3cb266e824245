"""Whether a run has ended in a model that is worse than none, and why that may be."""

from ictp.model import Potential
from ictp.model.soundness import is_absurd
from ictp.train.predict import ForceError
from ictp.train.schedule import LEARNING_RATE
from ictp.train.trainer import Trainer

_TRIAL_STEPS = 200  # a new model that has taken fewer may still be as wrong as it began


def saved_error(trainer: Trainer, model: Potential) -> ForceError:
    """The worse of the model's errors on the training and the validation frames."""
    train, valid = (ForceError.of(model, own) for own in (trainer.samples, trainer.valid))
    valid = valid._replace(size=max(train.size, valid.size))
    return valid if valid.is_absurd and not train.is_absurd else train


def failure(trainer: Trainer, saved: ForceError, zeros_differ: bool) -> str | None:
    """Why the run has failed, if it has. `saved` is the error of the model that it keeps."""
    progress, config = trainer.progress, trainer.config
    if not progress.steps or not config.forces_weight:
        return None
    last = ForceError.of(trainer.last_model, trainer.samples)
    found = saved if saved.is_absurd else last
    if not found.is_absurd:
        return None
    began = progress.first_force_error
    if not config.init and progress.steps < _TRIAL_STEPS and max(saved.error, last.error) <= began:
        return None
    kept = "" if saved.is_absurd else f" The saved model is that of epoch {progress.best_epoch}."
    cause = _likely_cause(trainer, found, last, zeros_differ)
    return f"Training has failed: its force error ends at {found}. {cause}{kept}"


def _likely_cause(trainer: Trainer, found: ForceError, last: ForceError, zeros_differ: bool) -> str:
    config, began = trainer.config, trainer.progress.first_force_error
    assert config.learning_rate
    if not last.is_absurd and trainer.progress.best_epoch:
        return (
            f"Only the validation frames are that wrong, above all {found.worst}. They are likely "
            "far from the training frames, or in other units."
        )
    if config.init and is_absurd(began, found.size):
        return (
            f"The model of --init was that wrong before the first step, above all in "
            f"{found.worst}. The data are likely far from what it knows, or in other units. Check "
            "them with `ictp inspect`, or train without --init."
        )
    if zeros_differ:
        return "The likely cause is that the energy zeros differ. Give --energy-zeros file."
    if config.learning_rate > LEARNING_RATE or found.error > 2 * began:
        return (
            f"The error grew during training, so the learning rate of {config.learning_rate:g} is "
            "likely too high. Try a tenth of it."
        )
    return (
        f"The error is largest in {found.worst}. The labels likely disagree with each other, or "
        "are in other units. Check them with `ictp inspect`."
    )
