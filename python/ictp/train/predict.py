"""A model's predictions for many frames, as ASE's `results`: energy, forces and Voigt stress."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from ase import Atoms
from ase.stress import full_3x3_to_voigt_6_stress

from ictp.data.writers import write_xyz
from ictp.errors import ICTPError
from ictp.files import Kind, atomic_write
from ictp.model import Graph, Potential
from ictp.train.metrics import Comparison, Results
from ictp.train.samples import chunks, collate, source_of


@torch.no_grad()
def predict_graphs(model: Potential, graphs: Iterable[Graph]) -> list[Results]:
    results = []
    for chunk in chunks(((graph, graph) for graph in graphs), model):
        prediction = model(collate(chunk, model))
        ends = np.cumsum([len(graph.elements) for graph in chunk])
        forces = np.split(prediction.forces.numpy(force=True), ends[:-1])
        stresses = full_3x3_to_voigt_6_stress(prediction.stress.numpy(force=True))
        for index, energy in enumerate(prediction.energy.tolist()):
            results.append({"energy": energy, "forces": forces[index]})
            if chunk[index].volume:
                results[-1]["stress"] = stresses[index]
    return results


def predict_frames(model: Potential, frames: Iterable[Atoms]) -> list[Results]:
    graphs = (Graph.from_atoms(f, model.atomic_numbers, model.config.cutoff) for f in frames)
    return predict_graphs(model, graphs)


def predict_with_calculator(calculator: Any, frames: Iterable[Atoms]) -> list[Results]:
    results = []
    for frame in frames:
        names = ["energy", "forces"]
        if frame.cell.rank == 3 and (frame.pbc.any() or "stress" in frame.calc.results):
            names.append("stress")
        try:
            results.append({name: calculator.get_property(name, frame) for name in names})
        except ICTPError as error:
            raise ICTPError(f"{source_of(frame)}: {error}") from None
    return results


def write_predictions(path: Path, comparison: Comparison) -> None:
    """Extended XYZ: the labels keep their plain names, and the predictions start with ictp_."""
    with atomic_write(path, Kind.XYZ) as temporary, temporary.open("w", encoding="utf-8") as stream:
        for frame, predicted in zip(comparison.frames, comparison.predictions, strict=True):
            write_xyz(stream, frame, predicted)
