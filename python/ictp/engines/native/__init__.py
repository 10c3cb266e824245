"""The native engine: NumPy bindings of the kernels in kernels/."""

from ictp.engines.native.library import library_path
from ictp.engines.native.model import NativeModel
from ictp.engines.native.pair_list import PairList

__all__ = ["NativeModel", "PairList", "library_path"]
