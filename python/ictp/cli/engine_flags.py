"""Flags of the commands that evaluate a model."""

import argparse


def add_threads_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--threads",
        type=int,
        default=1,
        metavar="N",
        help="CPU threads of the native engine (default: 1)",
    )
