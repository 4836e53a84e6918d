"""A peer that runs in a JVM, and takes the commands of bench/peer/Peer.java."""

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


@dataclass(frozen=True)
class System:
    """`name` is that of its folder, its flag and its figures."""

    name: str
    title: str
    throughput: Profile
    latency: Profile
    memory: Profile
    # The setting that says how often it commits, and the milliseconds that the latency measure tries.
    commit_interval: str
    commit_intervals: tuple[int, ...]
    while_folding: dict[str, object] | None = None


@dataclass(frozen=True)
class Application:
    """Its topics, group and state are new, but for the consent topic. Each dataset has the name of its purpose."""

    name: str
    consents: str
    purposes: list[str]
    datasets: list[str]

    @property
    def rows(self) -> str:
        return f"{self.name}.rows"

    def topic(self, dataset: str) -> str:
        return f"{self.name}.dataset.{dataset}"


class Peer:
    """One JVM."""

    def __init__(self, bench: Bench, system: System, profile: Profile, child: Child) -> None:
        self.bench, self.system, self.profile, self.child = bench, system, profile, child
        self._state = bench.scratch / f"{system.name}-state"

    def new_application(self, prefix: str, purposes: list[str], datasets: list[str]) -> Application:
        self.bench.delete_topics(f"{self.system.name}-")
        shutil.rmtree(self._state, ignore_errors=True)
        name = f"{self.system.name}-{uuid.uuid4().hex[:8]}"
        application = Application(name, f"{prefix}.consents", purposes, datasets)
        topics = [application.rows, *map(application.topic, datasets)]
        self.bench.broker.create(topics, self.bench.options.partitions, COMPACTED)
        return application

    def start(self, application: Application, more: dict[str, object] | None = None) -> None:
        settings = {
            "peer.name": application.name,
            "peer.brokers": self.bench.broker.address,
            "peer.state": self._state,
            "peer.schema": CONSENT_SCHEMA,
            "peer.consents": application.consents,
            "peer.rows": application.rows,
            "peer.dataset.prefix": application.topic(""),
            "peer.purposes": ",".join(application.purposes),
            "peer.datasets": ",".join(application.datasets),
            **self.profile.settings,
            **(more or {}),
            **self.bench.options.peer_settings[self.system.name],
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
def run_peer(bench: Bench, system: System, profile: Profile) -> Iterator[Peer]:
    command: list[object] = ["java", *profile.java, "-Xlog:disable", "-Xlog:all=warning:stderr"]
    command += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=error", f"-Djava.io.tmpdir={bench.scratch}"]
    command += ["-cp", _class_path(bench.folder, system.name), "assent.bench.Main"]
    with bench.start(system.name, command, MALLOC_ARENA_MAX="2") as child:
        yield Peer(bench, system, profile, child)


@functools.cache
def _class_path(folder: Path, name: str) -> str:
    project = ROOT / "bench" / name
    sources = sorted([*project.glob("src/**/*.java"), *(ROOT / "bench/peer").glob("*.java")])
    content = b"".join(path.read_bytes() for path in [project / "pom.xml", *sources])
    built = folder / name / hashlib.sha256(content).hexdigest()[:12]
    if not (built / "done").exists():
        shutil.rmtree(built.parent, ignore_errors=True)
        fetch = ["dependency:copy-dependencies", f"-DoutputDirectory={built}"]
        subprocess.run(["mvn", "-B", "-q", "-f", project, *fetch], check=True, stdout=2)
        subprocess.run(["javac", "-cp", f"{built}/*", "-d", built, *sources], check=True)
        (built / "done").touch()
    return f"{built}:{built}/*"
