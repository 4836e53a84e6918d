"""The figures, the targets, and the report."""

import statistics
from dataclasses import dataclass, field

from .process import say


@dataclass(frozen=True)
class Target:
    """A bound on a figure's median, or on its ratio to the median of the figure `per`."""

    figure: str
    per: str | None = None
    at_least: float | None = None
    at_most: float | None = None

    def holds(self, value: float) -> bool:
        return value >= (self.at_least or 0) and (self.at_most is None or value <= self.at_most)

    @property
    def bound(self) -> str:
        return f">= {self.at_least:.3g}" if self.at_most is None else f"<= {self.at_most:.3g}"


# For ten times the work, a linear cost takes up to 10 times as long, and a quadratic one 100.
NOT_QUADRATIC = 20

TARGETS = {
    "fold: rate against Kafka Streams": Target("fold.streams.s", "fold.assent.s", at_least=10),
    "fold: rate against Flink": Target("fold.flink.s", "fold.assent.s", at_least=1),
    "fold: rate against the bare consumer": Target("fold.bare.s", "fold.assent.s", at_least=0.5),
    "publish: rate against the bare producer": Target("publish.bare.s", "publish.assent.s", at_least=2 / 3),
    "publish: rate against Flink": Target("publish.flink.s", "publish.assent.s", at_least=1),
    "latency: p99 against Kafka Streams": Target("latency.assent.p99.ms", "latency.streams.p99.ms", at_most=0.5),
    "latency: p99 against Flink": Target("latency.assent.p99.ms", "latency.flink.p99.ms", at_most=1),
    "latency: p99 during a build against p99 without": Target(
        "latency.assent-building.p99.ms", "latency.assent.p99.ms", at_most=3
    ),
    "links: the fold's rate against no links": Target(
        "links.with.fold.events-a-second", "links.without.fold.events-a-second", at_least=0.5
    ),
    "links: a linked withdrawal's p99 against no links": Target("links.with.p99.ms", "links.without.p99.ms", at_most=2),
    "conditions: rate with three column purposes": Target("conditions.plain.s", "conditions.columns.s", at_least=0.5),
    "conditions: a new row after 100 times as many": Target(
        "conditions.append.many.ms", "conditions.append.few.ms", at_most=2
    ),
    "erasable: a rebuild's rate against a plain log": Target(
        "erasable.without.rebuild.s", "erasable.with.rebuild.s", at_least=0.5
    ),
    "erasable: a withdrawal's p99 against a plain log": Target(
        "erasable.with.p99.ms", "erasable.without.p99.ms", at_most=1.25
    ),
    "sources: 20 datasets on a topic, peak in MiB": Target("sources.full.twenty.MiB", at_most=600),
    "sources: 20 datasets on a topic, seconds": Target("sources.full.twenty.s", at_most=25),
    "sources: peak for a topic against a file": Target("sources.full.topic.MiB", "sources.full.file.MiB", at_most=1.5),
    "sources: peak with deleted rows against none": Target(
        "sources.full.deleted.MiB", "sources.full.live.MiB", at_most=1.5
    ),
    "sources: CPU for ten times the updates": Target(
        "sources.full.updates.cpu.s", "sources.tenth.updates.cpu.s", at_most=NOT_QUADRATIC
    ),
    "sources: times that a changed file is read": Target("sources.full.changed-row.times-read", at_most=1.5),
    "sources: CPU for a changed row in ten times the rows": Target(
        "sources.full.changed-row.cpu.s", "sources.tenth.changed-row.cpu.s", at_most=2
    ),
    "threads: with ten times the datasets": Target("threads.full.count", "threads.tenth.count", at_most=1.25),
    "read-back: p99 in ms during a routine one": Target("read-back.full.routine.p99.ms", at_most=100),
    "read-back: longest wait of a small dataset in ms": Target("read-back.full.small.max.ms", at_most=1000),
    "read-back: a restart's peak against the first": Target(
        "read-back.full.restart.MiB", "read-back.full.first.MiB", at_most=1.3
    ),
    "handover: longest wait after a restart in ms": Target("handover.full.restart.max.ms", at_most=2000),
    "handover: longest wait as an instance joins in ms": Target("handover.full.join.max.ms", at_most=2000),
    "large: checks just after a rebuild against later": Target(
        "large.full.one.unmerged.checks-a-second", "large.full.one.merged.checks-a-second", at_least=0.25
    ),
    "revisions: time to load ten times as many": Target(
        "revisions.full.load.s", "revisions.tenth.load.s", at_most=NOT_QUADRATIC
    ),
    "revisions: a check in ms": Target("revisions.full.check.ms", at_most=1),
    "build: rate against DuckDB": Target("build.duckdb.s", "build.assent.s", at_least=2.5),
    "memory: peak in MiB": Target("memory.assent.MiB", at_most=512),
    "memory: peak against Kafka Streams": Target("memory.assent.MiB", "memory.streams.MiB", at_most=0.5),
    "memory: peak against Flink": Target("memory.assent.MiB", "memory.flink.MiB", at_most=1),
    "fold: bytes on disk for an event": Target("fold.assent.disk.bytes-an-event", at_most=100),
    "fold: time for ten times the events": Target("fold.assent.s", "fold.assent-tenth.s", at_most=12),
    "fold: peak in MiB": Target("fold.assent.MiB", at_most=512),
    **{
        f"{case}: time for ten times the work": Target(f"{case}.full.s", f"{case}.tenth.s", at_most=NOT_QUADRATIC)
        for case in ("one-person", "expiry", "datasets")
    },
}


@dataclass
class Results:
    samples: dict[str, list[float]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def add(self, figure: str, value: float) -> None:
        """A figure's name begins with its measure and ends with its unit."""
        self.samples.setdefault(figure, []).append(value)
        say(f"  {figure} = {_number(value)}")

    def fail(self, measure: str, cause: str) -> None:
        """Drops the measure's figures, since a wrong result's speed means nothing."""
        self.failures[measure] = cause
        for figure in [name for name in self.samples if name.startswith(f"{measure}.")]:
            del self.samples[figure]
        say(f"{measure} FAILED: {cause}")

    def value(self, target: Target) -> float | None:
        names = [target.figure] if target.per is None else [target.figure, target.per]
        if not all(name in self.samples for name in names):
            return None
        medians = [statistics.median(self.samples[name]) for name in names]
        return medians[0] if target.per is None else medians[0] / max(medians[1], 1e-9)

    def as_json(self) -> dict[str, object]:
        def verdict(target: Target) -> dict[str, object]:
            value = self.value(target)
            met = None if value is None else target.holds(value)
            return {"value": value, "bound": target.bound, "met": met}

        return {
            "figures": {
                name: {"median": statistics.median(values), "samples": values} for name, values in self.samples.items()
            },
            "targets": {name: verdict(target) for name, target in TARGETS.items()},
            "failures": self.failures,
        }

    def as_text(self) -> str:
        lines = [f"{'figure':<54}{'median':>12}{'least':>12}{'most':>12}{'runs':>6}"]
        for name, values in sorted(self.samples.items()):
            spread = (statistics.median(values), min(values), max(values))
            lines.append(f"{name:<54}{''.join(f'{_number(v):>12}' for v in spread)}{len(values):>6}")
        lines += ["", f"{'target':<54}{'measured':>12}{'bound':>12}"]
        for name, target in TARGETS.items():
            value = self.value(target)
            verdict = "not run" if value is None else "met" if target.holds(value) else "MISSED"
            shown = "-" if value is None else _number(value)
            lines.append(f"{name:<54}{shown:>12}{target.bound:>12}  {verdict}")
        lines += [f"\n{measure} FAILED: {cause}" for measure, cause in self.failures.items()]
        return "\n".join(lines)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
