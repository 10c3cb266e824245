"""libictp_kernels through ctypes. The headers in kernels/include document each function."""

import ctypes
import os
from ctypes import c_char_p, c_double, c_int, c_int32, c_int64, c_void_p
from functools import cache
from pathlib import Path

import numpy as np

import ictp
from ictp.errors import ICTPError

KERNELS_VERSION = 2  # ICTP_KERNELS_VERSION of the headers that this module follows
NO_KERNEL = 2  # a status
TYPE_CODES = {np.dtype("float32"): 0, np.dtype("float64"): 1, np.dtype("int64"): 2}


class TableRecord(ctypes.Structure):
    _fields_ = (
        ("name", c_char_p),
        ("data", c_void_p),
        ("type", c_int32),
        ("dimensions", c_int32),
        ("shape", ctypes.POINTER(c_int64)),
    )


class GraphRecord(ctypes.Structure):
    _fields_ = (
        ("centres", c_int64),
        ("atoms", c_int64),
        *((name, c_void_p) for name in ("elements", "offsets", "senders", "vectors")),
    )


class RequestRecord(ctypes.Structure):
    _fields_ = (
        ("graph", ctypes.POINTER(GraphRecord)),
        ("exchange", c_void_p),
        ("threads", c_int64),
        ("energies_only", c_int64),
        ("step", c_void_p),
    )


class ResultRecord(ctypes.Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("energies", "edge_gradients", "grades", "descriptors")),
        ("edge_moments", c_void_p),
    )


class PairsRecord(ctypes.Structure):
    _fields_ = (
        ("atoms", c_int64),
        *((name, c_void_p) for name in ("offsets", "senders", "shifts")),
    )


class StructuresRecord(ctypes.Structure):
    _fields_ = (
        ("graph", ctypes.POINTER(GraphRecord)),
        ("count", c_int64),
        ("centres", c_void_p),
        ("threads", c_int64),
        ("type", c_int32),
    )


_P = c_void_p
_SIGNATURES: dict[str, tuple] = {  # the result, then the arguments
    "last_error": (c_char_p,),
    "last_status": (c_int,),
    "simd_level": (c_int,),
    "simd_name": (c_char_p, c_int),
    "model_create": (_P, _P, c_int64, c_int),
    "model_destroy": (None, _P),
    "model_update": (c_int, _P, _P, c_int64),
    "keep_freed_memory": (None,),
    "compute": (c_int, _P, _P, _P),
    "differentiate": (c_int, _P, _P, c_int, _P, _P, _P, _P, c_int64),
    "select_edges": (None, _P, _P, _P, c_double, c_int32, _P, _P, _P),
    "assemble": (None, _P, _P, _P, _P, _P),
    "assemble_backward": (None, _P, _P, _P, _P),
    "device_plausible": (c_int, c_int),
    "device_list": (c_int, c_int, _P),
    "device_create": (_P, _P, c_int64, _P),
    "device_destroy": (None, _P),
    "device_source": (c_char_p, _P, c_int64),
    "device_start": (c_int, _P, _P, _P, _P, _P, _P),
    "device_finish": (c_int, _P, _P, _P),
    "device_find_neighbours": (c_int, _P, _P),
    "device_descriptors": (c_int, _P, _P),
    "device_describe": (None, _P, _P),
}


def library_path() -> Path:
    """Where the compiled kernels are."""
    named = os.environ.get("ICTP_KERNELS_LIBRARY")
    candidates = [Path(named)] if named else []
    for folder in [] if named else ictp.__path__:
        candidates += sorted(Path(folder, "lib").glob("libictp_kernels.*"))
    for path in candidates:
        if path.is_file():
            return path
    if named:
        raise ICTPError(f"ICTP_KERNELS_LIBRARY names {named}, which does not exist.")
    raise ICTPError("The compiled kernels are missing. Install ictp with pip, or run `make setup`.")


@cache
def library() -> ctypes.CDLL:
    loaded = ctypes.CDLL(str(library_path()))
    if (
        not hasattr(loaded, "ictp_kernels_version")
        or loaded.ictp_kernels_version() != KERNELS_VERSION
    ):
        raise ICTPError(
            f"{library_path()} belongs to another version of ictp. Install ictp again, or run "
            "`make setup`."
        )
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(loaded, f"ictp_{name}")
        function.restype, function.argtypes = result, arguments
    return loaded


def last_error() -> str:
    return library().ictp_last_error().decode(errors="replace")
