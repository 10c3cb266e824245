"""A test whose `device` is "ptx" runs with the device "cuda", in a process that has the interpreter
for its driver. No other test then sees a GPU that is not there."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import pytest

from benchmarks.codes import ptx
from gpu_tools import or_skip


@pytest.fixture(scope="session")
def interpreter():
    with or_skip():
        variables = ptx.variables()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        with mock.patch.dict(os.environ, variables):
            process.submit(int).result()
        yield process


def _call(test, arguments):
    try:
        test(**arguments)
    except pytest.fail.Exception as failure:  # which cannot be pickled
        raise AssertionError(str(failure)) from failure


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if pyfuncitem.funcargs.get("device") != "ptx":
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in pyfuncitem._fixtureinfo.argnames}
    process = pyfuncitem._request.getfixturevalue("interpreter")
    process.submit(_call, pyfuncitem.obj, arguments | {"device": "cuda"}).result()
    return True
