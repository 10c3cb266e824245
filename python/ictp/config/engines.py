"""The choice of an engine."""

from ictp.errors import ICTPError

ENGINES = ("auto", "native", "torch")


def check_engine(engine: str) -> None:
    if engine not in ENGINES:
        raise ICTPError(f"The engine is auto, native or torch, not {engine!r}.")
