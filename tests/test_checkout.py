"""A checkout is the same on every system: with no symlinks, and with Git set to write CRLF."""

import os
import subprocess

import pytest

from support.binary import ROOT

# A crate's package can hold nothing from outside its folder, so what it builds in is a copy.
COPIES = {"crates/assent-codec/schemas": "schemas", "crates/assent/newsletter": "examples/newsletter"}


@pytest.mark.parametrize(("copy", "original"), COPIES.items())
def test_a_crates_copy_equals_its_original(copy, original):
    names = [path.name for path in (ROOT / copy).iterdir()]
    stale = [name for name in names if (ROOT / copy / name).read_bytes() != (ROOT / original / name).read_bytes()]
    assert names and not stale, f"copy {stale} from {original} to {copy}"


def test_gits_settings_for_windows_change_no_file(tmp_path):
    repository, checkout = tmp_path / "assent.git", tmp_path / "checkout"
    checkout.mkdir()
    subprocess.run(["git", "init", "--quiet", "--bare", repository], check=True)
    git = ["git", "--git-dir", repository, "--work-tree"]
    subprocess.run([*git, ROOT, "add", "--all"], cwd=ROOT, check=True)
    windows = ["-c", "core.symlinks=false", "-c", "core.autocrlf=true"]
    subprocess.run([*git, checkout, *windows, "checkout-index", "--all"], cwd=checkout, check=True)

    def differs(name):
        return os.path.islink(ROOT / name) or (checkout / name).read_bytes() != (ROOT / name).read_bytes()

    names = [path.relative_to(checkout) for path in checkout.rglob("*") if path.is_file()]
    assert len(names) > 100 and list(filter(differs, names)) == []
