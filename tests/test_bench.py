"""The benchmark harness still runs and finds equal results. Nothing here judges a speed."""

import json
import os
import subprocess
import sys

import pytest

from support.binary import BINARY, ROOT

TOOLS = BINARY.with_name("assent-bench-tools")


@pytest.mark.skipif(not TOOLS.exists(), reason="run `cargo build -p assent-bench-tools` first")
def test_a_tiny_run_has_no_wrong_result(tmp_path):
    command = [sys.executable, "-m", "harness", "publish", "build", "links", "conditions", "revisions", "read-back"]
    command += ["--peers", "bare,duckdb"]
    command += ["--scale", "0.001", "--rate", "100", "--seconds", "0.5"]
    command += ["--repeats", "1", "--folder", tmp_path, "--json", tmp_path / "results.json"]
    env = {"PYTHONPATH": str(ROOT / "bench"), "ASSENT_BIN": str(BINARY), "ASSENT_BENCH_TOOLS": str(TOOLS)}
    subprocess.run(command, env=os.environ | env, check=True)

    results = json.loads((tmp_path / "results.json").read_text())
    assert results["failures"] == {}
    assert results["targets"]["publish: rate against the bare producer"]["value"] > 0
    assert results["targets"]["build: rate against DuckDB"]["value"] > 0
    assert results["targets"]["links: a linked withdrawal's p99 against no links"]["value"] > 0
    assert results["targets"]["conditions: rate with three column purposes"]["value"] > 0
    assert results["targets"]["fold: rate against Kafka Streams"]["met"] is None
