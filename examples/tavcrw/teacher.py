"""Nequix as a labeller: `--labeller teacher:Teacher nequix-omat-1.nqx`."""

from typing import Any

import jax
import jraph
from nequix.calculator import NequixCalculator

jax.config.update("jax_default_matmul_precision", "highest")  # a GPU would round to TF32

_EDGES_PER_ATOM = 32  # a metal has about twice that within the teacher's cutoff


class Teacher(NequixCalculator):
    """Pads all frames to a few sizes, since JAX compiles anew for each size, for 10 to 20 s."""

    def __init__(self, path: str) -> None:
        super().__init__(model_path=path, use_kernel=False)

    def _pad_graph_jax(self, graph: Any, numbers_changed: bool = False) -> Any:
        edges = 2048
        while edges < max(graph.n_edge[0], _EDGES_PER_ATOM * (graph.n_node[0] + 1)):
            edges *= 2
        return jraph.pad_with_graphs(graph, edges // _EDGES_PER_ATOM, edges)
