"""The native engine: NumPy bindings of the kernels in kernels/."""

from ictp.config.engines import ENGINES
from ictp.native.assembly import PairList, assemble_forces
from ictp.native.library import library_path
from ictp.native.model import NativeModel, select_engine

__all__ = ["ENGINES", "NativeModel", "PairList", "assemble_forces", "library_path", "select_engine"]
