"""The command line of bench/run."""

import argparse
import dataclasses
import fcntl
import json
import os
import platform
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

from confluent_kafka import KafkaException

from .bench import Bench, Options
from .broker import own_broker
from .measures import MEASURES, ON_REQUEST
from .process import ROOT, Failure, say
from .results import Results

PEERS = ["streams", "flink", "duckdb", "bare"]
EPILOG = """measures:
{measures}

environment:
  ASSENT_BIN          the binary to measure, instead of a release build of this checkout
  ASSENT_BENCH_TOOLS  the same for bench/tools

It exits with 1 if a program fails or a result is wrong. A missed target is only reported.

examples:
  bench/run
  bench/run fold latency --peers none --repeats 1
  bench/run --scale 0.01 --rate 500 --seconds 2
"""


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name:<11} {measure.__doc__}" for name, measure in MEASURES.items())
    parser = argparse.ArgumentParser(
        prog="bench/run",
        description="Measures Assent and its peers side by side, on a broker of its own.",
        epilog=EPILOG.format(measures=listing),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("measures", nargs="*", metavar="MEASURE", help=f"default: all but {', '.join(ON_REQUEST)}")
    add("--peers", default=",".join(PEERS), help="some of %(default)s, or none")
    add("--scale", type=float, default=1.0, help="multiplies events and rows (1)")
    add("--repeats", type=int, default=3, help="runs that each median is taken over (3)")
    add("--streams-folds", type=int, metavar="N", help="fewer repeats of the slowest runs, the JVM peers'")
    add("--partitions", type=int, default=4, help="Assent's slots and every topic's partitions (4)")
    add("--rate", type=int, default=5000, help="events a second in the latency measure (5000)")
    add("--seconds", type=float, default=10.0, help="length of a latency window (10)")
    pairs = {"action": "append", "default": [], "metavar": "KEY=VALUE"}
    for flag, text in (
        ("--assent", 'a line of TOML for Assent, such as \'kafka."compression.type"="none"\''),
        ("--streams", "a setting for Kafka Streams, such as commit.interval.ms=5"),
        ("--flink", "a setting for Flink, such as state.backend.type=rocksdb"),
    ):
        add(flag, help=text, **pairs)  # type: ignore[arg-type]
    add("--kafka", metavar="VERSION", help="the broker's release, such as 3.9.1; give it a --folder of its own")
    add("--folder", type=Path, default=ROOT / ".local/bench", help="kept data (.local/bench)")
    add("--json", type=Path, help="where the results go (FOLDER/results/TIME.json)")
    arguments = parser.parse_args()
    arguments.peers = [] if arguments.peers == "none" else arguments.peers.split(",")
    if unknown := (set(arguments.measures) - set(MEASURES)) | (set(arguments.peers) - set(PEERS)):
        parser.error(f"no such measure or peer: {', '.join(sorted(unknown))}")
    if any("=" not in setting for setting in arguments.assent + arguments.streams + arguments.flink):
        parser.error("--assent, --streams and --flink take KEY=VALUE")
    if min(arguments.repeats, arguments.partitions, arguments.rate, arguments.seconds) <= 0:
        parser.error("--repeats, --partitions, --rate and --seconds must be above 0")
    if arguments.scale < 0.001:
        parser.error("--scale must be at least 0.001")
    return arguments


def settings(pairs: list[str]) -> dict[str, str]:
    return dict(pair.split("=", 1) for pair in pairs)


def binaries() -> list[Path]:
    """Assent and the tools, built unless the environment names them."""
    variables = {"assent": "ASSENT_BIN", "assent-bench-tools": "ASSENT_BENCH_TOOLS"}
    if packages := [f"--package={name}" for name, key in variables.items() if key not in os.environ]:
        subprocess.run(["cargo", "build", "--release", *packages], cwd=ROOT, check=True)
    built = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release"
    return [Path(os.environ.get(key, built / name)).resolve() for name, key in variables.items()]


def machine() -> dict[str, object]:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "processor": model[1] if model else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "memory_gib": round(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30),
        "load_before": round(os.getloadavg()[0], 2),
    }


def run(bench: Bench, measures: list[str], report: Path, context: dict[str, object]) -> None:
    for name in measures:
        say(name)
        bench.clean()
        try:
            MEASURES[name](bench)
        except (Failure, KafkaException, OSError) as failure:
            bench.results.fail(name, str(failure))
        report.write_text(json.dumps(context | bench.results.as_json(), indent=2) + "\n")
    bench.clean()


def main() -> int:
    arguments = parse_arguments()
    options = Options(
        scale=arguments.scale,
        repeats=arguments.repeats,
        streams_folds=max(1, arguments.streams_folds or arguments.repeats),
        partitions=arguments.partitions,
        peers=arguments.peers,
        rate=arguments.rate,
        seconds=arguments.seconds,
        assent_settings=settings(arguments.assent),
        peer_settings={"streams": settings(arguments.streams), "flink": settings(arguments.flink)},
        kafka=arguments.kafka,
    )
    folder = arguments.folder.resolve()
    (folder / "results").mkdir(parents=True, exist_ok=True)
    report = arguments.json or folder / "results" / time.strftime("%Y%m%d-%H%M%S.json")
    context: dict[str, object] = {"machine": machine(), "options": dataclasses.asdict(options)}
    measures = [name for name in MEASURES if name in (arguments.measures or MEASURES.keys() - ON_REQUEST)]
    assent, tools = binaries()
    # The tests' ASSENT_BIN is a debug build, and is easily left set.
    context["binary"] = str(assent)
    say(f"measuring {assent}")
    results = Results()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            sys.exit(f"another run is using {folder}: wait for it, or give another --folder")
        with own_broker(folder / "broker", options.kafka) as broker:
            try:
                run(Bench(options, broker, folder, assent, tools, results), measures, report, context)
            except KeyboardInterrupt:
                results.failures["run"] = "interrupted; the last measure's figures are unchecked"
    print(json.dumps(context), results.as_text(), sep="\n\n")
    say(f"the results are in {report}")
    return 1 if results.failures else 0


sys.exit(main())
