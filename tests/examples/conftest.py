import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
# The examples are scripts, which import their neighbours by name.
sys.path += [str(EXAMPLES / folder) for folder in ("accuracy", "darus", "md")]


@pytest.fixture(scope="session")
def examples():
    return EXAMPLES
