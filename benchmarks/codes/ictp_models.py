"""Our models with random weights. Speed and memory do not depend on the weights."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from ase import Atoms

from benchmarks.workload import ELEMENTS, alloy
from ictp.config.model import ModelConfig
from ictp.deploy import deploy
from ictp.model import Graph, Potential, save_checkpoint
from ictp.train.domain import fit_domain


def random_model(symbols: Sequence[str], **config: Any) -> Potential:
    """Its learned forces are weak and its core is on, so that a hot alloy is a stable liquid."""
    torch.manual_seed(0)
    numbers = sorted(Atoms(symbols).numbers.tolist())
    model = Potential(ModelConfig(**config), numbers)
    model.neighbour_norm.fill_(30.0)
    model.scale.fill_(0.1)
    model.fit_core(np.full((len(numbers), len(numbers)), 2.0))
    return model


def write_model(path: Path, **config: Any) -> None:
    """Deploy the model for the alloy, with a bound and a grade as a trained one has."""
    checkpoint = path.with_suffix(".ckpt")
    model = random_model(ELEMENTS, **config)
    fit_domain(model, [Graph.from_atoms(alloy(4), model.atomic_numbers, model.config.cutoff)])
    save_checkpoint(checkpoint, model)
    deploy(checkpoint, path)
