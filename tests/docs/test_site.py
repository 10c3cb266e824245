"""The command of `make docs`, on a small manual: it renders what it should and refuses faults."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("myst_parser", reason="`make docs` installs the site's tools")

ROOT = Path(__file__).parents[2]
README = """# Top

## Manual

| Part | Page | Subject |
|---|---|---|
| **Theory** | [One](docs/one.md), [Cases](examples/README.md) | |
"""
PAGE = """# One

## A `--flag`

Tantalum has $x_1$: see [above](#a---flag), [the top](../README.md#manual),
[a folder](../examples/a/), [one with no page](tools) and [a file](../pyproject.toml).

```math
\\frac{a}{b}
```
"""
FAULTS = {
    "[a](lost.md)": "lost",
    "[a](../README.md#gone)": "gone",
    "[a](#nowhere)": "nowhere",
    "[a](../missing/)": "missing",
    "[a](../absent.py)": "absent",
    "![a](unseen.png)": "unseen",
    r"$\unheard x$": "unheard",
}


def build(folder, pages):
    pages = {"examples/README.md": "# Cases\n", "examples/a/README.md": "# A case\n"} | pages
    for name, text in {"README.md": README, **pages}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    shutil.copytree(ROOT / "docs/tools", folder / "docs/tools")
    shutil.copy(ROOT / "pyproject.toml", folder)
    (command,) = re.findall(r"sphinx-build .*", (ROOT / "Makefile").read_text())
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    allowed = "error,ignore:'myst_parser."  # it uses an attribute that Sphinx has deprecated
    return subprocess.run(
        command.split(),
        cwd=folder,
        env=os.environ | {"PATH": path, "PYTHONWARNINGS": allowed},
        capture_output=True,
        text=True,
        timeout=300,
    )


def test_plain_markdown_becomes_a_site(tmp_path):
    done = build(tmp_path, {"docs/one.md": PAGE})
    assert done.returncode == 0, done.stderr
    site = tmp_path / "build/docs"
    page = (site / "docs/one.html").read_text()
    assert "<mfrac>" in page and "<msub>" in page
    assert re.search(r'href="../examples/a/README.html"><span[^>]*>a folder', page)
    assert not re.search(r'<(script|link)[^>]*"https?:', page)
    assert "tantalum" in (site / "searchindex.js").read_text()
    assert re.search(
        r'"caption-text">Theory<.*>One<.*>A case<', (site / "index.html").read_text(), re.S
    )


def test_each_fault_is_named_and_fails_the_build(tmp_path):
    done = build(
        tmp_path, {"docs/one.md": "\n\n".join([PAGE, *FAULTS]), "docs/stray.md": "# Stray\n"}
    )
    assert done.returncode != 0
    assert [word for word in (*FAULTS.values(), "stray") if word not in done.stderr] == []
