import json
import os
import sys
from pathlib import Path

from ..bench import Bench
from ..process import ROOT, require_equal
from ..workload import PURPOSES, Log, dsd, file_log, policy

EVENTS = 5_000_000
OBSERVATION = b"<urn:assent:dataset:newsletter#"
MASK = (1 << 64) - 1


def build(bench: Bench) -> None:
    """`assent build` on 5M events and 1M rows"""
    log = file_log(bench, EVENTS)
    (bench.scratch / "newsletter.ttl").write_text(dsd("newsletter", "customers"))
    (bench.scratch / "policies.json").write_text(json.dumps(policy(PURPOSES)))
    ours, theirs = bench.scratch / "assent.nt", bench.scratch / "duckdb.nt"
    with open(log.source, "rb") as file:  # into the page cache
        while file.read(1 << 20):
            pass
    for _ in bench.repeats:
        _assent(bench, log, ours)
        if "duckdb" in bench.options.peers:
            _duckdb(bench, log, theirs)
    people, triples = _summarise(ours)
    require_equal("the people in Assent's output", people, log.digest)
    if theirs.exists():
        require_equal("DuckDB's triples against Assent's", _summarise(theirs), (people, triples))


def _assent(bench: Bench, log: Log, output: Path) -> None:
    command: list[object] = [bench.assent, "build", "--format", "ntriples", "-o", output]
    command += ["--policies", bench.scratch / "policies.json", "--consents", log.source]
    command += ["--dsd", bench.scratch / "newsletter.ttl", "--source", f"customers={log.table}"]
    _remove(output)
    with bench.start("build", command) as child:
        usage = child.finish()
    bench.results.add("build.assent.s", usage.seconds)
    bench.results.add("build.assent.cpu.s", usage.cpu_seconds)
    bench.results.add("build.assent.MiB", usage.peak_mib)


def _duckdb(bench: Bench, log: Log, output: Path) -> None:
    script = ROOT / "bench/duckdb_build.py"
    _remove(output)
    with bench.start("duckdb", [sys.executable, script, log.source, log.table, output]) as child:
        bench.results.add("build.duckdb.s", child.answer()["seconds"])
        bench.results.add("build.duckdb.MiB", child.finish().peak_mib)


def _remove(output: Path) -> None:
    output.unlink(missing_ok=True)
    os.sync()


def _summarise(output: Path) -> tuple[dict[str, int], int]:
    """Who is in it, as bench/tools would say, and a checksum of their triples in any order."""
    people = checksum = triples = 0
    with output.open("rb") as file:
        for line in file:
            if line.startswith(OBSERVATION):
                triples += hash(line)
                if b"#Observation>" in line:
                    people += 1
                    checksum += _mix(int(line[len(OBSERVATION) : line.index(b">")]))
    return {"observations": people, "checksum": checksum & MASK}, triples


def _mix(number: int) -> int:
    bits = (number + 0x9E3779B97F4A7C15) & MASK
    bits = ((bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9) & MASK
    bits = ((bits ^ (bits >> 27)) * 0x94D049BB133111EB) & MASK
    return bits ^ (bits >> 31)
