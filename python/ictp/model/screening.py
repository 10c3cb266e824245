"""The screened Coulomb repulsion of two nuclei, as r V(r) in eV Å."""

from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

COULOMB = 14.399645  # eV Å
# The universal screening function of Ziegler, Biersack and Littmark: (weight, decay rate).
SCREENING = ((0.18175, 3.19980), (0.50986, 0.94229), (0.28022, 0.40290), (0.02817, 0.20162))
SCREENING_LENGTH = 0.46850  # Å
HEAVIEST_NLH = 92


def zbl_times_distance(first: Tensor, second: Tensor, distances: Tensor) -> Tensor:
    """r V(r) of the whole ZBL repulsion between two atomic numbers."""
    x = distances * (first**0.23 + second**0.23) / SCREENING_LENGTH
    return COULOMB * first * second * sum(w * torch.exp(-rate * x) for w, rate in SCREENING)


def nlh_times_distance(first: Tensor, second: Tensor, distances: Tensor) -> Tensor:
    """r V(r) as Nordlund, Lehtola and Hobler fitted it to each pair, or 0 beyond uranium."""
    rows, columns = (number.long().clamp(max=HEAVIEST_NLH + 1) for number in (first, second))
    weights, rates = _nlh_terms()[rows, columns].unbind(-1)
    return COULOMB * first * second * (weights * torch.exp(-rates * distances[..., None])).sum(-1)


@cache
def _nlh_terms() -> Tensor:
    """By two atomic numbers, three terms of (weight, decay rate in 1/Å)."""
    rows = np.loadtxt(Path(__file__).with_name("nlh_coefficients.txt"), encoding="utf-8")
    first, second = rows[:, :2].astype(int).T
    terms = np.zeros((HEAVIEST_NLH + 2, HEAVIEST_NLH + 2, 3, 2))
    terms[first, second] = terms[second, first] = rows[:, 2:].reshape(-1, 3, 2)
    return torch.from_numpy(terms)
