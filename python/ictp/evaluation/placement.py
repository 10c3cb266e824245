"""Which engine evaluates a deployed model, and on which device."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch

from ictp.config.engines import check_engine
from ictp.errors import ICTPError
from ictp.hardware.devices import find_device, unused_gpu_notice
from ictp.native import NativeModel, select_engine
from ictp.native.device import DeviceError, DeviceModel, find_gpu


class Placement(NamedTuple):
    native: NativeModel | DeviceModel | None  # None for the torch engine
    device: torch.device | str  # a name such as "opencl:0" where torch has no such device
    notice: str | None  # why `auto` did not get its first choice


def place(
    tables: Mapping[str, np.ndarray], engine: str, device: str | torch.device, workspace: int
) -> Placement:
    """What is left to "auto" falls back. An explicit choice that fails is an error."""
    name, gpu_fault = str(device), None
    match = re.fullmatch(r"auto|cpu(?::\d+)?|(cuda|opencl)(?::(\d{1,6}))?", name)
    if not match:
        raise ICTPError(f"The device is auto, cpu, cuda[:N] or opencl[:N], not {device!r}.")
    check_engine(engine)
    backend, number = match[1], int(match[2] or 0)
    if name == "cuda" and torch.cuda.is_initialized():
        number = torch.cuda.current_device()
    if engine == "torch" and backend == "opencl":
        raise ICTPError("The torch engine does not run on the device opencl. Use the native one.")
    if name == "auto" and engine != "torch" and (gpu := find_gpu()):
        backend, number = gpu.backend, gpu.number
    if backend and engine != "torch":
        try:
            model = DeviceModel(tables, backend, number, workspace)
            where = str(model.device)
            return Placement(model, torch.device(where) if backend == "cuda" else where, None)
        except DeviceError as error:
            gpu_fault = f"native engine cannot use {backend}:{number}: {error}"
            if name != "auto" and (engine == "native" or backend == "opencl"):
                raise DeviceError(f"The {gpu_fault}.") from None
    try:
        found = find_device("cpu" if (name, engine) == ("auto", "native") else device)
    except ICTPError as error:
        raise ICTPError(f"{error} The {gpu_fault}." if gpu_fault else str(error)) from None
    native, reason = select_engine(engine, found.type, lambda: tables)
    if gpu_fault:
        taken = "the slower torch engine" if native is None else "the CPU"
        return Placement(native, found, f"ictp uses {taken}: the {gpu_fault}.")
    if engine == "torch":
        return Placement(native, found, unused_gpu_notice(device))
    slower = reason and found.type == "cpu"
    return Placement(
        native, found, f"ictp uses the slower torch engine: {reason}." if slower else None
    )
