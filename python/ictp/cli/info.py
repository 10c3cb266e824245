"""`ictp info`."""

import argparse
import json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a checkpoint or a deployed .pt file")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> None:
    from ictp.deploy.loading import describe_file
    from ictp.model.coverage import Coverage
    from ictp.model.grade import describe_scale

    facts = describe_file(arguments.model)
    if arguments.json:
        print(json.dumps(facts, indent=2))
        return
    scale = describe_scale(facts.pop("grade_scale", None))
    coverage, origin = facts.pop("coverage", None), facts.pop("provenance", None)
    for name, value in facts.items():
        parts = value.values() if isinstance(value, dict) else value
        text = " ".join(map(str, parts)) if isinstance(value, list | dict) else value
        print(f"{name:18}{text}")
    for line in Coverage.from_record(coverage).describe(facts["elements"]) if coverage else ():
        print(line)
    if origin:
        from ictp.train.reports.provenance import describe_provenance

        print("\n".join(describe_provenance(origin)))
    if scale:
        print("\n".join(scale))
    elif facts["grade"]:
        print("The model does not say what its grades mean. `ictp upgrade` adds that.")
