"""`ictp info`."""

import argparse
import json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a checkpoint or a deployed .pt file")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> None:
    from ictp.deploy.loading import describe_file

    facts = describe_file(arguments.model)
    if arguments.json:
        print(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        parts = value.values() if isinstance(value, dict) else value
        text = " ".join(map(str, parts)) if isinstance(value, list | dict) else value
        print(f"{name:18}{text}")
