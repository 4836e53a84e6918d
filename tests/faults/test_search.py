"""The search on which the erasure tests rest must neither trip over a merge nor miss what that moves."""

import os
import shutil
from pathlib import Path

import pytest

from faults.search import search


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)


@pytest.mark.parametrize(("owner", "call", "at"), [(os, "scandir", "old"), (Path, "read_bytes", "old/db")])
def test_what_a_merge_moves_during_the_search_is_found(tmp_path, monkeypatch, owner, call, at):
    old, original = tmp_path / "old", getattr(owner, call)
    write(old / "db", "a needle")

    def merge_first(path):
        if Path(path) == tmp_path / at:
            monkeypatch.undo()
            write(tmp_path / "merged/db", "a needle")
            shutil.rmtree(old)
        return original(path)

    monkeypatch.setattr(owner, call, merge_first)
    assert search(tmp_path, ["needle", "thread"]) == {"needle"}
    assert not old.exists()
