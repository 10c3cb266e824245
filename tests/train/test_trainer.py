import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.stress import voigt_6_to_full_3x3_stress
from scipy.optimize import minimize_scalar

from ictp import ICTPError
from ictp.config.training import TrainConfig
from ictp.train import Trainer
from ictp.train.fitting.loss import Labels
from ictp.train.predict import predict_frames
from ictp.train.samples import collate, labelled_forces
from ictp.train.splits import split_frames
from ictp.train.zeros.isolated import separate_isolated_atoms

PAPER = {
    "energy_weight": 1,
    "forces_weight": 0.01,
    "stress_weight": 0.001,
    "huber_delta": 0,
    "optimiser": "amsgrad",
    "schedule": "plateau",
    "learning_rate": 0.01,
    "gradient_clip": 0,
}


def lone_atom(symbol, energy, cell=None):
    atoms = Atoms(symbol, cell=cell, pbc=cell is not None)
    atoms.calc = SinglePointCalculator(atoms, energy=energy)
    return atoms


def squared_errors(frame, predicted):
    labels = frame.calc.results
    errors = {name: predicted[name] - labels[name] for name in labels}
    virial = frame.get_volume() * voigt_6_to_full_3x3_stress(errors.get("stress", np.zeros(6)))
    forces = errors.get("forces", np.zeros((1, 3)))
    return errors.get("energy", 0) ** 2, (forces**2).sum(axis=1), (virial**2).sum()


def summed_loss(samples, config, energy, forces, virial):
    """The loss as its formula has it, frame by frame, from errors that autograd follows."""

    def robust(squares):
        delta = config.huber_delta
        return 2 * delta * ((delta**2 + squares).sqrt() - delta) if delta else squares

    loss, forces = 0, forces.split([len(sample.forces) for sample in samples])
    for index, sample in enumerate(samples):
        atoms = len(sample.forces)
        terms = (
            robust(config.energy_weight * (energy[index] / atoms) ** 2)
            * max(atoms, config.least_atoms or 1),
            robust(config.forces_weight * forces[index].square().sum(1)).sum(),
            robust(config.stress_weight * (virial[index] / atoms).square().sum()) * atoms,
        )
        loss = loss + torch.stack(terms) @ torch.tensor(sample.weights, dtype=torch.float64)
    return loss


def autograd_loss(model, samples, anchors, config, offset=0.0):
    graphs, count = [sample.graph for sample in samples], len(samples)
    found = model(collate(graphs + anchors.graphs, model))
    missed = torch.tensor(anchors.energies) - found.energy[count:]
    energy = found.energy[:count] + torch.tensor(anchors.counts(graphs)) @ missed
    labels = torch.tensor(np.concatenate([sample.forces for sample in samples]))
    return summed_loss(
        samples,
        config,
        energy - energy.new_tensor([s.energy + offset * len(s.forces) for s in samples]),
        (found.forces[: len(labels)] - labels) * torch.tensor(labelled_forces(samples)),
        found.virial[:count] - torch.tensor(np.array([sample.virial for sample in samples])),
    )


def test_the_loss_is_the_papers_with_weights_and_missing_labels(tiny, make_frames):
    frames = make_frames(5)
    for frame, label in zip(frames, ("energy", "forces", "stress"), strict=False):
        del frame.calc.results[label]
    frames[4].info |= {"weight": 2.0, "forces_weight": 5.0}
    config = TrainConfig.from_settings(tiny | PAPER | {"config_type_weights": {"large": 3}})
    trainer = Trainer.from_frames(frames, config)
    expected = 0
    factors = [(3, 1), (1, 1), (1, 1), (3, 1), (2, 5)]
    predictions = predict_frames(trainer.model, frames)
    for frame, predicted, (weight, extra) in zip(frames, predictions, factors, strict=True):
        energy, forces, virial = squared_errors(frame, predicted)
        expected += weight * ((energy + 0.001 * virial) / len(frame) + 0.01 * extra * forces.sum())
    assert trainer.gradient(trainer.samples)[1][0] == pytest.approx(expected, rel=1e-10)


def test_the_robust_loss_is_linear_in_large_errors(tiny, make_frames):
    [frame] = make_frames(1)
    config = TrainConfig.from_settings(tiny | {"huber_delta": 1e-9})
    trainer = Trainer.from_frames([frame], config)
    energy, forces, virial = squared_errors(frame, predict_frames(trainer.model, [frame])[0])
    terms = [config.energy_weight * energy, *forces, config.stress_weight * virial]
    assert trainer.gradient(trainer.samples)[1][0] / 2e-9 == pytest.approx(np.sqrt(terms).sum())


@pytest.mark.parametrize("engine", ["torch", "native"])
def test_the_gradient_is_that_of_the_loss(tiny, make_frames, engine):
    frames = [*make_frames(2), lone_atom("Cu", 3.5)]
    config = TrainConfig.from_settings(tiny | {"engine": engine, "energy_ramp": 1})
    trainer = Trainer.from_frames(frames, config)
    gradient = trainer.gradient(trainer.samples)[0]
    direction, start = torch.randn_like(gradient), trainer.weights.clone()
    losses = []
    for shift in (1e-6, -1e-6):
        trainer.weights.copy_(start + shift * direction)
        losses.append(trainer.gradient(trainer.samples)[1][0])
    assert (losses[0] - losses[1]) / 2e-6 == pytest.approx(float(gradient @ direction), rel=1e-6)


@pytest.mark.parametrize("engine", ["torch", "native"])
@pytest.mark.parametrize("seed", range(4))
def test_the_written_out_slopes_are_autograds(tiny, make_frames, seed, engine):
    frames = [*make_frames(5, seed), lone_atom("Au", 3.8), lone_atom("Cu", 3.5)][: 5 + seed]
    for frame, label in zip(frames, ("energy", "forces", "stress"), strict=False):
        del frame.calc.results[label]
    frames[3].info |= {"weight": 2.0, "stress_weight": 5.0}
    settings = {"engine": engine, "huber_delta": 0.05 * (seed % 2), "least_atoms": 6}
    trainer = Trainer.from_frames(frames, TrainConfig.from_settings(tiny | settings))
    known = np.random.default_rng(seed).random((4, 3)) < 0.5
    samples = [*trainer.samples[:4], replace(trainer.samples[4], known=known)]
    gradient, tally = trainer._differentiate(samples, lambda *_: 0.02)
    model, anchors = trainer.model, trainer.anchors
    model.choose_engine("torch")
    loss = autograd_loss(model, samples, anchors, trainer.config)
    assert tally[0] == pytest.approx(loss.item(), rel=1e-10)
    assert tally == pytest.approx(trainer.gradient(samples)[1])
    config = trainer.progress.loss_weights(trainer.config, trainer.batches)
    loss = autograd_loss(model, samples, anchors, config, offset=0.02)
    parts = torch.autograd.grad(loss, trainer.parameters, materialize_grads=True)
    expected = torch.cat([part.ravel() for part in parts])
    torch.testing.assert_close(gradient, expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(("epoch", "factor"), [(0, 1 / 16), (2, 1 / 4), (4, 1)])
def test_the_weights_of_energy_and_stress_rise_to_those_given(tiny, make_frames, epoch, factor):
    def gradient_and_tally(**settings):
        config = TrainConfig.from_settings(tiny | {"epochs": 4} | settings)
        trainer = Trainer.from_frames(make_frames(2), config)
        trainer.progress.epoch = epoch
        return trainer.gradient(trainer.samples)

    gradient, tally = gradient_and_tally(energy_ramp=16, energy_weight=8, stress_weight=1)
    steady = gradient_and_tally(energy_ramp=1, energy_weight=8 * factor, stress_weight=factor**0.5)
    assert torch.allclose(gradient, steady[0], rtol=1e-12, atol=0)
    assert tally == pytest.approx(
        gradient_and_tally(energy_ramp=1, energy_weight=8, stress_weight=1)[1]
    )


def test_the_papers_steps_equal_a_plain_torch_loop(tiny, make_frames):
    config = TrainConfig.from_settings(tiny | PAPER | {"weight_decay": 0.01})
    trainer = Trainer.from_frames(make_frames(3), config)
    model = copy.deepcopy(trainer.model)
    decayed = model.decayed_parameters()
    others = [p for p in model.parameters() if p not in set(decayed)]
    groups = [{"params": decayed, "weight_decay": 0.01}, {"params": others}]
    optimiser = torch.optim.Adam(groups, 0.01, amsgrad=True)
    average = {name: p.detach().clone() for name, p in model.named_parameters()}
    for step in range(1, 5):
        trainer.step(trainer.samples)
        optimiser.zero_grad()
        autograd_loss(model, trainer.samples, trainer.anchors, config).backward()
        optimiser.step()
        decay = (1 + step) / (10 + step)
        average = {n: decay * average[n] + (1 - decay) * p for n, p in model.named_parameters()}
    trainer.best.copy_(trainer.average)
    for name, parameter in trainer.best_model().named_parameters():
        assert torch.allclose(parameter, average[name], rtol=0, atol=1e-8), name


def test_isolated_atoms_keep_their_energies_exactly(tiny, make_frames):
    atoms = [lone_atom("Cu", 3.51), lone_atom("Au", 3.8, cell=[12, 12, 12])]
    frames = make_frames(6)
    trainer = Trainer.from_frames(frames + atoms, TrainConfig.from_settings(tiny))
    trainer.run_epoch()
    trainer.best.copy_(trainer.average)
    model = trainer.best_model()
    assert [p["energy"] for p in predict_frames(model, atoms)] == pytest.approx([3.51, 3.8], 1e-12)
    pairs = zip(frames, predict_frames(model, frames), strict=True)
    error = sum(abs(f.get_potential_energy() - p["energy"]) / len(f) for f, p in pairs)
    assert trainer.evaluate(trainer.samples)[3] == pytest.approx(error)


def test_a_one_atom_crystal_is_not_isolated_and_two_energies_are_refused():
    crystal = lone_atom("Cu", -1.0, cell=[[20, 0, 0], [20, 2.5, 0], [0, 0, 20]])
    others, found = separate_isolated_atoms([crystal, lone_atom("Cu", 2.0)], TrainConfig())
    assert (others, found) == ([crystal], {29: 2.0})
    with pytest.raises(ICTPError, match=r"isolated Cu atom has 2\.0000 eV .* but 2\.5000"):
        separate_isolated_atoms([lone_atom("Cu", 2.0), lone_atom("Cu", 2.5)], TrainConfig())


@pytest.mark.parametrize("seed", range(20))
def test_a_split_is_a_partition_that_leaves_every_element_to_train(seed):
    frames = [Atoms(symbol) for symbol in ["H"] * 7 + ["C", "O", "O"]]
    train, valid, rest = split_frames(frames, 6, None, seed)
    assert (len(valid), rest) == (6, [])
    assert sorted(map(id, train + valid)) == sorted(map(id, frames))
    assert {frame.symbols[0] for frame in train} == {"H", "C", "O"}


def test_a_small_cell_s_energy_counts_as_that_of_the_mean_cell(tiny, make_frames):
    frames = make_frames(3)  # of 8, 4 and 4 atoms
    settings = {"huber_delta": 0, "forces_weight": 0, "stress_weight": 0, "energy_weight": 1}
    trainer = Trainer.from_frames(frames, TrainConfig.from_settings(tiny | settings))
    pairs = zip(frames, predict_frames(trainer.model, frames), strict=True)
    squares = [squared_errors(frame, predicted)[0] / len(frame) ** 2 for frame, predicted in pairs]
    assert trainer.evaluate(trainer.samples)[0] == pytest.approx(np.dot(squares, [8, 5.3, 5.3]))


@pytest.mark.parametrize("delta", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_the_common_error_is_the_offset_of_least_loss(tiny, make_frames, seed, delta):
    settings = {"huber_delta": delta, "least_atoms": 6}
    trainer = Trainer.from_frames(make_frames(7), TrainConfig.from_settings(tiny | settings))
    sizes = np.array([len(sample.forces) for sample in trainer.samples])
    errors = np.random.default_rng(seed).normal(0.3, 0.005, len(sizes)) * sizes
    others = torch.zeros(sizes.sum(), 3).double(), torch.zeros(len(sizes), 3, 3).double()

    def loss(offset):
        energy = torch.tensor(errors - offset * sizes)
        return summed_loss(trainer.samples, trainer.config, energy, *others).item()

    best = minimize_scalar(loss)
    found = Labels.of(trainer.samples).common_error(errors, trainer.config)
    assert found == pytest.approx(best.x, abs=2e-5)


def test_the_energy_zero_floats_at_first_and_is_held_at_the_end(tiny, make_frames):
    def pull(epoch, **settings):
        """What a shift of all energies adds to the gradient."""
        moments = []
        for shift in (0.0, 0.1):
            plain = {"epochs": 100, "huber_delta": 0, "optimiser": "amsgrad"}
            trainer = Trainer.from_frames(
                frames, TrainConfig.from_settings(tiny | plain | settings)
            )
            trainer.progress.epoch = epoch
            trainer.model.element_energies += shift
            trainer.step(trainer.samples)
            moments.append(trainer.descent.optimiser.state["mean"])
        return moments[1] - moments[0]

    frames = make_frames(3)
    for epoch, part in ((10, 0.01), (95, 0.1), (100, 1.0)):
        assert torch.allclose(pull(epoch, floating_zero=True), part * pull(epoch), atol=1e-9)
    assert torch.equal(pull(10, floating_zero=True, batch_size=1), pull(10, batch_size=1))
