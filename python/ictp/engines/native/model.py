"""A model in the native engine."""

import ctypes
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ictp.engines.native.library import (
    NO_KERNEL,
    TYPE_CODES,
    GraphRecord,
    RequestRecord,
    ResultRecord,
    TableRecord,
    last_error,
    library,
)
from ictp.errors import ICTPError


class UnsupportedModelError(ICTPError):
    """The kernels cannot run these tables."""


class NoKernelError(UnsupportedModelError):
    """The reason is the model's shape, and not a fault in its tables."""


class NativeModel:
    """The kernels' copy of a model's named tables, with their working memory.

    A graph is given as the `elements`, `offsets`, `senders` and `vectors` of `ictp.model.Graph`.
    """

    def __init__(self, tables: Mapping[str, np.ndarray]) -> None:
        level = library().ictp_simd_level()
        if level < 0:
            raise ICTPError(f"{last_error()}.")
        self.simd: str = library().ictp_simd_name(level).decode()
        self.dtype = tables["core"].dtype
        self._tables = tables
        self._handle = library().ictp_model_create(describe_tables(tables), len(tables), level)
        if not self._handle:
            lacks_kernel = library().ictp_last_status() == NO_KERNEL
            raise (NoKernelError if lacks_kernel else UnsupportedModelError)(last_error())
        widths = [table.shape[1] for name, table in tables.items() if name.endswith(".update")]
        self._descriptor_shape = (len(widths), widths[0])
        weakref.finalize(self, library().ictp_model_destroy, self._handle)

    def __reduce__(self) -> tuple[Any, ...]:
        return NativeModel, (self._tables,)

    def update(self, tables: Mapping[str, np.ndarray]) -> None:
        """Take new values. Nothing is done if `tables` is the object that was given last."""
        if tables is not self._tables:
            check_status(
                library().ictp_model_update(self._handle, describe_tables(tables), len(tables))
            )
            self._tables = tables

    def evaluate(
        self,
        *graph: np.ndarray,
        threads: int = 1,
        grades: np.ndarray | None = None,
        descriptors: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Float64 energies (atoms,), and the total energy's gradient by each edge vector.

        Float64 `grades` (atoms,) and `descriptors` (atoms, layers, channels) are filled if given.
        """
        record, arrays = self._graph(*graph)
        energies, gradients = np.empty(record.atoms), np.empty_like(arrays[-1])
        request = RequestRecord(ctypes.pointer(record), None, threads)
        result = ResultRecord(
            energies.ctypes.data,
            gradients.ctypes.data,
            _address(grades, (record.atoms,), np.float64),
            _address(descriptors, (record.atoms, *self._descriptor_shape), self.dtype),
        )
        check_status(
            library().ictp_compute(self._handle, ctypes.byref(request), ctypes.byref(result))
        )
        return energies, gradients

    def differentiate(
        self,
        *graph_and_weights: np.ndarray,
        names: Sequence[str],
        threads: int = 1,
        by_vectors: bool = True,
    ) -> tuple[np.ndarray | None, list[np.ndarray]]:
        """The gradients of a weighted sum of `evaluate`'s results, by vectors and named tables.

        The graph is followed by the weights of the energies and those of the edge gradients.
        Training does not need the gradient by the vectors, and is faster without `by_vectors`.
        """
        *graph, energy_weights, gradient_weights = graph_and_weights
        record, arrays = self._graph(*graph)
        by_vector = np.empty_like(arrays[-1]) if by_vectors else None
        inputs = [
            np.ascontiguousarray(energy_weights, np.float64).reshape(record.atoms),
            np.ascontiguousarray(gradient_weights, self.dtype).reshape(arrays[-1].shape),
            by_vector,
        ]
        by_table = {name: np.empty_like(self._tables[name]) for name in names}
        status = library().ictp_differentiate(
            self._handle,
            ctypes.byref(record),
            threads,
            *(None if array is None else array.ctypes.data for array in inputs),
            describe_tables(by_table),
            len(by_table),
        )
        check_status(status)
        return by_vector, list(by_table.values())

    def _graph(self, *graph: np.ndarray) -> tuple[GraphRecord, list[np.ndarray]]:
        """The C record, and the arrays that must live as long as it does."""
        kinds: tuple = (np.int32, np.int64, np.int32, self.dtype)
        arrays = [np.ascontiguousarray(a, kind) for a, kind in zip(graph, kinds, strict=True)]
        elements, offsets, senders, vectors = arrays
        edges = len(senders)
        if len(offsets) != len(elements) + 1 or offsets[-1] != edges or vectors.shape != (edges, 3):
            raise ValueError("The arrays of the graph do not fit together.")
        return GraphRecord(len(elements), len(elements), *(a.ctypes.data for a in arrays)), arrays


def _address(output: np.ndarray | None, shape: tuple[int, ...], dtype: DTypeLike) -> int | None:
    if output is None:
        return None
    if output.shape != shape or output.dtype != dtype or not output.flags.carray:
        raise ValueError(
            f"An output must be a contiguous {np.dtype(dtype)} array of shape {shape}."
        )
    return output.ctypes.data


def describe_tables(tables: Mapping[str, np.ndarray]) -> ctypes.Array:
    records = []
    for name, table in tables.items():
        if not table.flags.c_contiguous:
            raise ValueError(f"The table {name} is not contiguous.")
        shape = (ctypes.c_int64 * table.ndim)(*table.shape)
        kind = TYPE_CODES[table.dtype]
        records.append(TableRecord(name.encode(), table.ctypes.data, kind, table.ndim, shape))
    return (TableRecord * len(records))(*records)


def check_status(status: int) -> None:
    if status:
        raise ICTPError(f"The native engine failed: {last_error()}.")
