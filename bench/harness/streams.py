"""The Kafka Streams peer in bench/streams, and its settings for each measure."""

import contextlib
import functools
import hashlib
import shutil
import subprocess
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .bench import CONSENT_SCHEMA, Bench
from .broker import COMPACTED
from .process import ROOT, Child


@dataclass(frozen=True)
class Profile:
    java: list[str]
    settings: dict[str, object]


MIB = 1 << 20

# The cache holds every person and commits are rare, so each person is written about once.
THROUGHPUT = Profile(
    ["-Xms4g", "-Xmx4g", "-XX:+UseParallelGC"],
    {
        "num.stream.threads": 2,
        "commit.interval.ms": 300_000,
        "producer.transaction.timeout.ms": 600_000,
        "statestore.cache.max.bytes": 1024 * MIB,
        "consumer.max.poll.records": 10_000,
        "consumer.receive.buffer.bytes": -1,
        "buffered.records.per.partition": 50_000,
        "producer.batch.size": 256 * 1024,
        "peer.cached": "true",
        "peer.block.cache.mb": 512,
        "peer.write.buffer.mb": 64,
    },
)

# With exactly-once, a tombstone is seen at the next commit. The latency measure tries several intervals.
LATENCY = Profile(
    ["-Xms1g", "-Xmx1g", "-XX:+UseParallelGC"],
    {
        "num.stream.threads": 1,
        "commit.interval.ms": 10,
        "poll.ms": 5,
        "max.task.idle.ms": -1,
        "producer.retry.backoff.ms": 2,
        "statestore.cache.max.bytes": 0,
        "peer.cached": "false",
        "peer.block.cache.mb": 256,
        "peer.write.buffer.mb": 64,
    },
)

# State stays on disk, where the operating system's cache is not counted against it.
MEMORY = Profile(
    ["-Xmx96m", "-XX:+UseSerialGC"],
    {
        "num.stream.threads": 1,
        "commit.interval.ms": 1000,
        "statestore.cache.max.bytes": 0,
        "producer.buffer.memory": 8 * MIB,
        "producer.batch.size": 128 * 1024,
        "peer.cached": "false",
        "peer.block.cache.mb": 16,
        "peer.write.buffer.mb": 4,
    },
)


@dataclass(frozen=True)
class Application:
    """Its topics, group and state are new, but for the consent topic."""

    name: str
    consents: str
    purposes: list[str]

    @property
    def rows(self) -> str:
        return f"{self.name}.rows"

    def topic(self, dataset: str) -> str:
        return f"{self.name}.dataset.{dataset}"


class Streams:
    """One JVM."""

    def __init__(self, bench: Bench, profile: Profile, child: Child) -> None:
        self.bench, self.profile, self.child = bench, profile, child

    def new_application(self, prefix: str, purposes: list[str], datasets: list[str]) -> Application:
        self.bench.delete_topics("streams-")
        shutil.rmtree(self.bench.scratch / "streams-state", ignore_errors=True)
        application = Application(f"streams-{uuid.uuid4().hex[:8]}", f"{prefix}.consents", purposes)
        topics = [application.rows, *map(application.topic, datasets)]
        self.bench.broker.create(topics, self.bench.options.partitions, COMPACTED)
        return application

    def start(self, application: Application, datasets: list[str], more: dict[str, object] | None = None) -> None:
        """Each dataset has the name of its purpose."""
        settings = {
            "application.id": application.name,
            "bootstrap.servers": self.bench.broker.address,
            "state.dir": self.bench.scratch / "streams-state",
            "enable.metrics.push": "false",
            "peer.consents": application.consents,
            "peer.rows": application.rows,
            "peer.dataset.prefix": application.topic(""),
            "peer.purposes": ",".join(application.purposes),
            "peer.datasets": ",".join(datasets),
            **self.profile.settings,
            **(more or {}),
            **self.bench.options.streams_settings,
        }
        self._command("start", *(f"{key}={value}" for key, value in settings.items()))

    def await_records(self, count: int) -> None:
        self._command("await", str(count))

    def join_rows(self, application: Application, table: Path, after: int) -> None:
        """Sends the table once `after` records are processed, and waits for its rows too."""
        self.await_records(after)
        rows = self.bench.tool("rows", table=table, topic=application.rows)["rows"]
        self.await_records(after + rows)

    def stop(self) -> int:
        """Returns the number of records processed since the start."""
        return self._command("stop")

    def _command(self, *words: str) -> int:
        self.child.tell("\t".join(words))
        return int(self.child.answer()["processed"])


@contextlib.contextmanager
def run_streams(bench: Bench, profile: Profile) -> Iterator[Streams]:
    command: list[object] = ["java", *profile.java, "-Xlog:disable", "-Xlog:all=warning:stderr"]
    command += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=error"]
    command += [f"-Djava.io.tmpdir={bench.scratch}", "-cp", _class_path(bench.folder)]
    command += ["assent.bench.Peer", CONSENT_SCHEMA]
    with bench.start("streams", command, MALLOC_ARENA_MAX="2") as child:
        yield Streams(bench, profile, child)


@functools.cache
def _class_path(folder: Path) -> str:
    project = ROOT / "bench/streams"
    sources = sorted(project.glob("src/**/*.java"))
    content = b"".join(path.read_bytes() for path in [project / "pom.xml", *sources])
    built = folder / "streams" / hashlib.sha256(content).hexdigest()[:12]
    if not (built / "done").exists():
        shutil.rmtree(built.parent, ignore_errors=True)
        fetch = ["dependency:copy-dependencies", f"-DoutputDirectory={built}"]
        subprocess.run(["mvn", "-B", "-q", "-f", project, *fetch], check=True, stdout=2)
        subprocess.run(["javac", "-cp", f"{built}/*", "-d", built, *sources], check=True)
        (built / "done").touch()
    return f"{built}:{built}/*"
