"""The weights of the many-body products, and the program that evaluates them."""

from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ictp.cartesian import product_paths
from ictp.cartesian.program import Program, separate_products, weighted_sum
from ictp.cartesian.reduction import HIGHEST_REDUCED_ORDER, reduce_paths
from ictp.config.model import ModelConfig


class _Plan(NamedTuple):
    program: Program
    path_counts: list[int]  # of the program, to each rank
    deviations: Tensor  # the initial standard deviation of each of the paper's paths
    order: Tensor  # the program's paths among [reduced paths, the paper's higher orders]
    reduction: Tensor  # (reduced paths, the paper's paths of low order)


@cache
def _plan(max_rank: int, output_rank: int, correlation: int, sym: bool, coupled: bool) -> _Plan:
    paths, deviations, blocks = [], [], []
    for order in range(1, correlation + 1):
        for rank in range(output_rank + 1):
            count = sum(path[-1][1] == rank for path in product_paths(max_rank, order, sym))
            kept, matrix = reduce_paths(max_rank, order, sym, rank)
            paths += kept
            deviations += [1 / count] * count
            if order <= HIGHEST_REDUCED_ORDER:
                blocks.append(torch.eye(count).double() if matrix is None else torch.tensor(matrix))
    by_rank = sorted(range(len(paths)), key=lambda index: paths[index][-1][1])
    build = separate_products if coupled else weighted_sum
    return _Plan(
        build(max_rank, [paths[index] for index in by_rank]),
        [sum(path[-1][1] == rank for path in paths) for rank in range(output_rank + 1)],
        torch.tensor(deviations),
        torch.tensor(by_rank),
        torch.block_diag(*blocks),
    )


class ProductBasis(nn.Module):
    """`weights` holds the paper's paths, ordered by order, then rank, then as `product_paths`."""

    terms: Tensor
    coefficients: Tensor
    order: Tensor
    reduction: Tensor

    def __init__(self, config: ModelConfig, elements: int, rank: int, dtype: torch.dtype) -> None:
        super().__init__()
        latent = config.latent_channels
        plan = _plan(config.max_rank, rank, config.correlation, config.basis == "sym", bool(latent))
        self.stages: list[list[int]] = plan.program.stages.tolist()
        self.path_counts = plan.path_counts
        constants = {
            "terms": torch.tensor(plan.program.terms),
            "coefficients": torch.tensor(plan.program.coefficients, dtype=dtype),
            "order": plan.order.clone(),
            "reduction": plan.reduction.to(dtype, copy=True),
        }
        for name, constant in constants.items():
            self.register_buffer(name, constant, persistent=False)
        shape = (elements, len(plan.deviations))
        if latent:
            weights = torch.randn(*shape, latent, latent) * plan.deviations.view(-1, 1, 1)
            weights /= latent**0.5
        else:
            weights = torch.randn(*shape, config.channels) * plan.deviations.view(-1, 1)
        self.weights = nn.Parameter(weights.to(dtype))

    def fold(self) -> Tensor:
        """The weights of the program's paths."""
        low = self.reduction.size(1)
        weights = self.weights.flatten(2)
        if low == weights.size(1):
            folded = self.reduction[self.order] @ weights
        else:
            folded = torch.cat([self.reduction @ weights[:, :low], weights[:, low:]], 1)
            folded = folded.index_select(1, self.order)
        return folded.unflatten(2, self.weights.shape[2:])
