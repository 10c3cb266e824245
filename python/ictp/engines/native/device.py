"""The native engine on a GPU. kernels/include/ictp_device.h documents each function."""

import ctypes
import os
import sysconfig
import weakref
from collections.abc import Mapping
from ctypes import c_char_p, c_double, c_int32, c_int64, c_uint32, c_void_p
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ictp.engines.interface import AtomsBatch, Found, Wanted
from ictp.engines.native.library import last_error, library
from ictp.engines.native.model import check_status, describe_tables
from ictp.engines.native.pair_list import PairList
from ictp.errors import ICTPError
from ictp.structures.images import Images

BACKENDS = ("cuda", "opencl")


def _fields(**kinds: type) -> list[tuple[str, type]]:
    return list(kinds.items())


class _Info(ctypes.Structure):
    _fields_ = (
        *_fields(name=c_char_p, driver=c_char_p, identity=c_char_p, memory=c_int64),
        *_fields(is_gpu=c_int32, shares_host_memory=c_int32, has_float64=c_int32),
        *_fields(is_integrated=c_int32, is_exclusive=c_int32, has_mps=c_int32),
    )


class _Options(ctypes.Structure):
    _fields_ = _fields(backend=c_int32, device=c_int32, workspace=c_int64, packages=c_char_p)


class _Search(ctypes.Structure):
    _fields_ = (
        *_fields(centres=c_int64, atoms=c_int64, positions=c_void_p, reach=c_double),
        *_fields(is_remote=c_void_p, marks=c_void_p),
    )


class _Neighbours(ctypes.Structure):
    _fields_ = (
        *_fields(centres=c_int64, boundary=c_int64, rows=c_int64, atoms=c_int64),
        *_fields(atom_of_row=c_void_p, row_of_atom=c_void_p),
        *_fields(counts=c_void_p, entries=c_void_p, skipped=c_uint32),
        *_fields(sent_count=c_int64, sent=c_void_p),
    )


class Statistics(ctypes.Structure):
    _fields_ = (
        *_fields(device_bytes=c_int64, workspace_bytes=c_int64, host_bytes=c_int64),
        *_fields(launches=c_int64, blocks=c_int64, device_seconds=c_double, was_cached=c_int32),
        *_fields(profile=c_char_p),
    )


class DeviceError(ICTPError):
    """The kernels cannot run on this device."""


class Device(NamedTuple):
    backend: str
    number: int
    name: str
    driver: str
    memory: int  # bytes
    is_gpu: bool
    shares_host_memory: bool
    has_float64: bool
    is_integrated: bool = False  # a processor's own graphics, as opposed to an APU like the MI300A
    is_exclusive: bool = False  # it serves one process at a time
    has_mps: bool = False  # NVIDIA's Multi-Process Service runs

    def __str__(self) -> str:
        return f"{self.backend}:{self.number}"


def list_devices(backend: str) -> list[Device]:
    """A backend's GPUs, or else whatever it offers. Raises, with the reason, if that is nothing."""
    records = ctypes.POINTER(_Info)()
    count = library().ictp_device_list(BACKENDS.index(backend), ctypes.byref(records))
    if count == 0:
        raise DeviceError(last_error())
    return [
        Device(
            *(backend, number, one.name.decode(), one.driver.decode(), one.memory),
            *(bool(one.is_gpu), bool(one.shares_host_memory), bool(one.has_float64)),
            *(bool(one.is_integrated), bool(one.is_exclusive), bool(one.has_mps)),
        )
        for number, one in enumerate(records[:count])
    ]


def find_gpu() -> Device | None:
    """The first GPU that is not integrated. Without a sign of one, no library is opened."""
    for code, backend in enumerate(BACKENDS):
        try:
            devices = list_devices(backend) if library().ictp_device_plausible(code) else []
        except DeviceError:
            continue
        if devices and devices[0].is_gpu and not devices[0].is_integrated:
            return devices[0]
    return None


def kernel_source(tables: Mapping[str, np.ndarray]) -> str:
    """The text that CUDA or OpenCL compiles for a model."""
    source = library().ictp_device_source(describe_tables(tables), len(tables))
    check_status(source is None)
    return source.decode()


class DeviceModel:
    """A model's kernels and working memory on a device. `workspace` is in bytes; 0 chooses it."""

    def __init__(
        self, tables: Mapping[str, np.ndarray], backend: str, number: int = 0, workspace: int = 0
    ) -> None:
        options = _Options(BACKENDS.index(backend), number, workspace, os.fsencode(_packages()))
        described = describe_tables(tables)
        self._handle = library().ictp_device_create(described, len(tables), ctypes.byref(options))
        if not self._handle:
            raise DeviceError(last_error())
        self.device = list_devices(backend)[number]
        self._process = os.getpid()
        weakref.finalize(self, _destroy, self._handle, self._process)
        self._listed: Images | None = None  # those among which the device has listed the pairs
        layers = sum(name.endswith(".update") for name in tables)
        self._descriptor = np.empty(
            (layers, tables["layers.0.update"].shape[1]), tables["core"].dtype
        )

    @property
    def statistics(self) -> Statistics:
        found = Statistics()
        library().ictp_device_describe(self._handle, ctypes.byref(found))
        return found

    def evaluate(self, batch: AtomsBatch, wanted: Wanted) -> Found:
        """The device lists the pairs. Each periodic image is a ghost, whose row is its atom's."""
        if os.getpid() != self._process:
            raise ICTPError("A GPU does not survive a fork. Start processes with the method spawn.")
        atoms, elements, pairs = batch
        images, count = pairs.images(atoms), len(atoms)
        is_new, self._listed = images is not self._listed, None
        record = ctypes.byref(self._search(images, pairs)) if is_new else None
        positions = np.ascontiguousarray(images.positions(atoms))
        elements = np.ascontiguousarray(elements.take(images.owners), np.int32)
        energies, forces, virial = np.empty(count), np.empty((count, 3)), np.empty((1, 3, 3))
        virials = np.empty((count, 3, 3)) if wanted.virials else None
        # The device keeps the descriptors only while it grades.
        grades = np.empty(count) if wanted.grades or wanted.descriptors else None
        outputs = (energies, forces, virial, virials, grades)
        addresses = (c_void_p * 6)(*(None if a is None else a.ctypes.data for a in outputs))
        inputs = (record, positions.ctypes.data, elements.ctypes.data, None)
        check_status(library().ictp_device_start(self._handle, *inputs, addresses))
        check_status(library().ictp_device_finish(self._handle, elements.ctypes.data, addresses))
        self._listed = images
        return Found(
            energies.sum(keepdims=True),
            energies,
            forces,
            (virial + virial.transpose(0, 2, 1)) / 2,
            None if virials is None else _voigt(virials),
            grades,
            self._descriptors(count) if wanted.descriptors else None,
        )

    def _descriptors(self, count: int) -> np.ndarray:
        found = np.empty((count, *self._descriptor.shape), self._descriptor.dtype)
        check_status(library().ictp_device_descriptors(self._handle, found.ctypes.data))
        return found

    def _search(self, images: Images, pairs: PairList) -> _Neighbours:
        count, total = len(pairs.listed), len(images.owners)
        positions = np.ascontiguousarray(images.positions(pairs.listed))
        search = _Search(count, total, positions.ctypes.data, pairs.cutoff + pairs.skin)
        check_status(library().ictp_device_find_neighbours(self._handle, ctypes.byref(search)))
        return _Neighbours(count, 0, count, total, *[images.owners.ctypes.data] * 2)


def _voigt(tensors: np.ndarray) -> np.ndarray:
    rows, columns = [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]
    return (tensors[..., rows, columns] + tensors[..., columns, rows]) / 2


def _packages() -> Path:
    """The folder in which pip has put NVIDIA's libraries, if it has."""
    spec = find_spec("nvidia")
    folders = [Path(folder) for folder in (spec and spec.submodule_search_locations) or ()]
    with_nvrtc = (folder.parent for folder in folders if any(folder.glob("*/lib/libnvrtc.so.*")))
    return next(with_nvrtc, Path(sysconfig.get_path("platlib")))


def _destroy(handle: int, process: int) -> None:
    if os.getpid() == process:  # a forked child would wait for threads that it lacks
        library().ictp_device_destroy(handle)
