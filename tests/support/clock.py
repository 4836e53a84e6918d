"""Runs a process with a wrong wall clock."""

import functools
import subprocess
import sys

import pytest

from support.binary import ROOT

DAY = 86_400


@functools.cache
def _library():
    path = ROOT / ".local/shifted_clock.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", path, ROOT / "tests/support/shifted_clock.c", "-ldl"], check=True)
    return path


def shifted(seconds):
    """The environment for it."""
    if sys.platform != "linux":
        pytest.skip("the clock can be shifted only on Linux")
    return {"LD_PRELOAD": str(_library()), "SHIFT_SECONDS": str(seconds)}
