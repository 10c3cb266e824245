"""Train one row of docs/accuracy.md on one thread, and print its test errors.

fetch.py and general_w.py make the data. Other flags, such as --max-minutes, go to `ictp train`.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import ictp
import ictp.cli
from ictp.train.predict import predict_with_calculator
from ictp.train.reports.metrics import Comparison, error_table


class Row(NamedTuple):
    folder: str
    train: str
    tests: tuple[str, ...]
    flags: str


def molecule(folder: str, train: str, minutes: int, *tests: str) -> Row:
    """As in the paper, 50 random frames train and 50 others validate."""
    flags = f"--preset molecules --train-size 50 --valid-size 50 --max-minutes {minutes}"
    return Row(folder, train, tests, flags)


UNCOUPLED = "--channels 32 --batch-atoms 200"
ROWS = {
    "nbmotaw": Row("nbmotaw", "train", ("test",), "--max-minutes 5"),
    "ta-w": Row("ta-w", "train", ("test",), f"{UNCOUPLED} --max-minutes 1"),
    "mo": Row("mo", "train", ("test",), "--max-minutes 5"),
    "w-defects": Row("w-defects", "train", ("test",), f"{UNCOUPLED} --max-minutes 7"),
    "general-w": Row("general-w", "train", ("test",), f"{UNCOUPLED} --epochs 40"),
    **{
        name: molecule("rmd17", f"{name}_train", minutes, f"{name}_test")
        for name, minutes in (("aspirin", 7), ("ethanol", 5), ("toluene", 7))
    },
    "3bpa": molecule("3bpa", "train_300K", 8, "test_300K", "test_600K"),
}


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("row", choices=ROWS)
    parser.add_argument("--data", type=Path, default=Path("data"), help="(default: data)")
    parser.add_argument("--out", type=Path, help="(default: runs/ROW)")
    arguments, others = parser.parse_known_args(words)
    row, out = ROWS[arguments.row], arguments.out or Path("runs", arguments.row)
    train, *tests = (arguments.data / row.folder / f"{n}.xyz" for n in (row.train, *row.tests))
    for path in (train, *tests):
        if not path.is_file():
            maker = "general_w.py" if row.folder == "general-w" else f"fetch.py {row.folder}"
            parser.error(f"{path} does not exist. Run {maker} first")
    flags = row.flags.split()
    if {"--epochs", "--max-minutes"} & {word.partition("=")[0] for word in others}:
        del flags[-2:]  # the row's own length
    command = ["train", "--train", str(train), "--out", str(out), "--threads", "1"]
    if status := ictp.cli.main([*command, *flags, *others]):
        return status
    calculator = ictp.ICTPCalculator(out / "model.ckpt")
    for path in tests:
        frames = ictp.read_frames(path)
        errors = Comparison(frames, predict_with_calculator(calculator, frames)).errors()
        mae, rmse = (1e3 * errors[f"total_energy_{kind}"] for kind in ("mae", "rmse"))
        print(f"\n{error_table({path.name: errors})}")
        print(f"Energy of a whole frame: MAE {mae:.2f} meV, RMSE {rmse:.2f} meV")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
