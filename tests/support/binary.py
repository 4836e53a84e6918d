"""Running the `assent` binary."""

import json
import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
BINARY = Path(os.environ.get("ASSENT_BIN", ROOT / "target/debug/assent")).resolve()


def environment(extra=None):
    """This process's environment, without the developer's own Assent settings."""
    return {name: value for name, value in os.environ.items() if not name.startswith("ASSENT_")} | (extra or {})


def run(*arguments, check=True, env=None, timeout=180, **options):
    """Runs a command to its end. With `check`, a failure shows its standard error."""
    command = [BINARY, *map(str, arguments)]
    options.setdefault("text", True)
    result = subprocess.run(command, capture_output=True, env=environment(env), timeout=timeout, **options)
    assert not check or result.returncode == 0, f"{command} exited with {result.returncode}:\n{result.stderr}"
    return result


def toml(table):
    """Nested dictionaries as a configuration file."""
    return "".join(f"{_toml_pair(key, value)}\n" for key, value in table.items())


def _toml_pair(key, value):
    return f"{json.dumps(key)} = {_toml_value(value)}"


def _toml_value(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(_toml_pair(*pair) for pair in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)
