"""Searching folders that a running service or broker keeps changing."""

import os
from pathlib import Path

from support.wait import until


def search(folder, needles):
    """The needles that some file below the folder holds.

    Data can move from a file not yet read to one that was never listed, so a pass counts only if no file came or went.
    """

    def one_pass():
        try:
            listed = _files(folder)
            found = {needle for path in listed for needle in _needles_in(path, needles)}
            return [found] if _files(folder) == listed else None
        except FileNotFoundError:
            return None

    (found,) = until(one_pass, f"{folder} to exist and hold still")
    return found


def _needles_in(path, needles):
    content = path.read_bytes()
    return [needle for needle in needles if needle.encode() in content]


def _files(folder):
    def fail(error):
        raise error

    return {Path(parent, name) for parent, _, names in os.walk(folder, onerror=fail) for name in names}
