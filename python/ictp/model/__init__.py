"""The potential: parameters fold into tables, and either engine evaluates the tables."""

from functools import partial

from ictp.model.batch import Batch, Prediction
from ictp.model.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from ictp.model.graph import Graph
from ictp.model.potential import Potential
from ictp.old_paths import moved_module

__all__ = [
    "Batch",
    "Checkpoint",
    "Graph",
    "Potential",
    "Prediction",
    "load_checkpoint",
    "save_checkpoint",
]

__getattr__ = partial(moved_module, __name__)
