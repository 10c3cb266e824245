"""A program that was written against a release must still find all that it imports and calls."""

import inspect
import re
import subprocess
import sys
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

import ictp
from ictp.old_paths import MOVED

LIST = Path(__file__).with_name("released_names.txt").read_text()
RELEASED = {
    module: names.split() for module, names in re.findall(r"(?m)^(ictp.*)((?:\n .*)*)", LIST)
}


@pytest.mark.parametrize("path", RELEASED)
def test_names_and_arguments(path):
    module = import_module(path)
    for entry in RELEASED[path]:
        name, _, arguments = entry.rstrip(")").partition("(")
        found = attrgetter(name)(module)
        if not arguments:
            continue
        in_order, _, keywords = (re.findall(r"\w+", part) for part in arguments.partition("*"))
        present = [one for one in inspect.signature(found).parameters if one != "self"]
        assert present[: len(in_order)] == in_order, name
        assert set(keywords) <= set(present), name


def test_an_old_path_is_the_new_module_itself():
    """So a patch through either reaches both."""
    assert MOVED.keys() <= RELEASED.keys()
    for old, new in MOVED.items():
        assert import_module(old) is import_module(new)
        assert import_module(old).__spec__.name == new


def test_old_paths_are_attributes_in_a_new_process():
    lines = [
        "import ictp.data, ictp.model",
        *(f"assert {old}.__name__ == {MOVED[old]!r}" for old in MOVED),
    ]
    subprocess.run([sys.executable, "-Werror", "-c", "\n".join(lines)], check=True, timeout=300)


def test_other_names_are_still_missing():
    with pytest.raises(ModuleNotFoundError, match=r"ictp\.model\.stage"):
        import_module("ictp.model.stage")
    assert not hasattr(ictp, "stages") and not hasattr(import_module("ictp.model"), "stage")


def test_the_package_itself_takes_no_old_path():
    old = re.compile("|".join(rf"{re.escape(path)}\b" for path in MOVED))
    files = Path(ictp.__file__).parent.rglob("*.py")
    assert [file.name for file in files if old.search(file.read_text())] == ["old_paths.py"]
