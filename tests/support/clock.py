"""Runs a process with a wrong wall clock."""

import glob

import pytest

DAY = 86_400


def shifted(seconds):
    """The environment for it."""
    libraries = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    if not libraries:
        pytest.skip("libfaketime is not installed; scripts/test installs it")
    return {"LD_PRELOAD": libraries[0], "FAKETIME": f"{seconds:+}", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
