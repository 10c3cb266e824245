"""The choice of an engine and of its threads."""

from numbers import Integral

from ictp.errors import ICTPError

ENGINES = ("auto", "native", "torch")
MOST_THREADS = 1024  # more than a machine has cores, and few enough for the system to start


def check_engine(engine: str) -> None:
    if engine not in ENGINES:
        raise ICTPError(f"The engine is auto, native or torch, not {engine!r}.")


def check_threads(threads: object, name: str = "threads") -> None:
    if not (isinstance(threads, Integral) and 1 <= int(threads) <= MOST_THREADS):
        raise ICTPError(
            f"{name} must be a whole number of at least 1 and at most {MOST_THREADS}, "
            f"not {threads!r}."
        )
