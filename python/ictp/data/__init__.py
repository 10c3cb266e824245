"""Reading labelled structures. docs/data.md states the conventions of each format."""

from functools import partial

from ictp.config.reading import ReadOptions
from ictp.data.checking.structure import check_structure
from ictp.data.dataset import Dataset
from ictp.data.reader import read_dataset, read_datasets, read_frames
from ictp.old_paths import moved_module

__all__ = [
    "Dataset",
    "ReadOptions",
    "check_structure",
    "read_dataset",
    "read_datasets",
    "read_frames",
]

__getattr__ = partial(moved_module, __name__)
