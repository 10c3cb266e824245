"""The gradient of differences between frames, against finite differences of their formula."""

import numpy as np
import pytest
import torch

from ictp.config.training import TrainConfig
from ictp.train import Trainer
from ictp.train.fitting.differences import Difference, Differences
from ictp.train.predict import predict_frames


def test_the_gradient(tiny, make_frames):
    frames, random = make_frames(3), np.random.default_rng(0)
    trainer = Trainer.from_frames(frames, TrainConfig.from_settings(tiny | {"dtype": "float64"}))
    wanted = [
        Difference(frames[:2], [1, -1], np.zeros((2, 6)), 0.1),
        Difference(frames[1:], [0, 0.5], random.normal(size=(2, 6)), 5.0),
    ]

    def loss():
        total = 0.0
        for own, energies, stresses, tolerance in wanted:
            miss = 0.0
            found = predict_frames(trainer.model, own)
            for atoms, one, energy, stress in zip(own, found, energies, stresses, strict=True):
                miss += energy * (one["energy"] - atoms.get_potential_energy())
                miss += stress @ (one["stress"] - atoms.get_stress())
            total += 2 * 0.7 * np.hypot(1, miss / tolerance)
        return total

    differences = Differences(wanted, trainer.model, trainer.config, trainer.anchors)
    gradient = trainer._folding.gradient(differences.gradient(trainer._folding.engine(), 0.7))
    step = 1e-6 * torch.from_numpy(random.normal(size=len(gradient)))
    trainer.weights += step
    ahead = loss()
    trainer.weights -= 2 * step
    assert (ahead - loss()) / 2 == pytest.approx(float(gradient @ step), rel=1e-5)
