"""Installed outside the checkout, Assent carries all that its demo needs."""

import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

from support import binary

pytestmark = pytest.mark.timeout(3600)

KEPT = binary.ROOT / ".local/install"


def run(*command, cwd=binary.ROOT):
    result = subprocess.run(list(map(str, command)), cwd=cwd, env=binary.environment(), capture_output=True, text=True)
    assert result.returncode == 0, f"{command} failed:\n{result.stderr[-5000:]}"
    return result.stdout


@pytest.fixture(scope="module")
def install():
    """Installs into `folder` with the dependencies that the checkout has compiled already, and runs the demo there."""
    compiled = Path(os.environ.get("CARGO_TARGET_DIR", binary.ROOT / "target")) / "debug"
    target = KEPT / "target"
    if compiled.is_dir() and not target.exists():
        shutil.copytree(compiled, target / "debug", ignore=shutil.ignore_patterns("*assent*", "incremental"))

    def install_and_demo(folder, *source, then=lambda: None):
        run("cargo", "install", "--debug", "--locked", "--root", folder, "--target-dir", target, *source, cwd=folder)
        then()
        screen = run(folder / "bin/assent", "demo", cwd=folder)
        assert "mailto:user_1@example.org" in screen
        assert screen.count("tombstone") == 3

    yield install_and_demo
    # Each run compiles Assent's own crates under new names, which would pile up.
    for stale in [*target.glob("debug/*/*assent*"), *target.glob("debug/assent*")]:
        shutil.rmtree(stale) if stale.is_dir() else stale.unlink()


def test_from_a_git_url(install, tmp_path):
    """The repository is made from the working tree, so that uncommitted changes are tested too."""
    repository = KEPT / "assent.git"
    shutil.rmtree(repository, ignore_errors=True)
    run("git", "init", "--bare", repository)
    git = ["git", "--git-dir", repository, "--work-tree", binary.ROOT]
    run(*git, "add", "--all")
    run(*git, "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "--no-gpg-sign", "-m", "Snapshot")

    install(tmp_path, "--git", repository.resolve().as_uri(), "assent")


def test_from_a_package(install, tmp_path):
    sources = tmp_path / "sources"
    product = [f"--package={folder.name}" for folder in (binary.ROOT / "crates").iterdir()]
    run("cargo", "package", *product, "--no-verify", "--allow-dirty", "--target-dir", tmp_path / "packaging")
    for package in (tmp_path / "packaging/package").glob("*.crate"):
        with tarfile.open(package) as archive:
            archive.extractall(sources)
    crates = {folder.name.rsplit("-", 1)[0]: folder for folder in sources.iterdir()}
    program = crates.pop("assent")

    # The libraries are in no registry, so their packages stand in. A package also lacks the workspace's profile.
    settings = ["profile.dev.debug=false", 'profile.dev.package."*".opt-level=1']
    for name, folder in crates.items():
        settings += [f'patch.crates-io.{name}.path="{folder}"', f"profile.dev.package.{name}.opt-level=0"]
    flags = [f"--config={setting}" for setting in settings]

    install(tmp_path, "--path", program, *flags, then=lambda: shutil.rmtree(sources))
