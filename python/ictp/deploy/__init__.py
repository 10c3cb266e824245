"""The .pt file: plain records, and a frozen module where torch has TorchScript.

This is the only package that uses `torch.jit`.
"""

from ictp.deploy.export import deploy
from ictp.deploy.loading import load_model

__all__ = ["deploy", "load_model"]
