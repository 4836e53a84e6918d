"""What every measure works with."""

import json
import os
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from fastavro.schema import fingerprint, to_parsing_canonical_form

from .broker import Broker
from .process import ROOT, Child, require_equal
from .results import Results

CONSENT_SCHEMA = ROOT / "schemas/consent-event.avsc"
KEPT = "kept-"


@dataclass(frozen=True)
class Options:
    scale: float
    repeats: int
    streams_folds: int
    partitions: int
    peers: list[str]
    rate: int
    seconds: float
    assent_settings: dict[str, str]
    peer_settings: dict[str, dict[str, str]]
    kafka: str | None


@dataclass
class Bench:
    options: Options
    broker: Broker
    folder: Path
    assent: Path
    tools: Path
    results: Results

    @property
    def scratch(self) -> Path:
        return self.folder / "scratch"

    @property
    def repeats(self) -> range:
        return range(self.options.repeats)

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.options.scale))

    def clean(self) -> None:
        """Leaves only the generated events, and nothing for the disk to catch up on."""
        self.delete_topics("")
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir(parents=True)
        os.sync()

    def delete_topics(self, prefix: str) -> None:
        def stays(topic: str) -> bool:
            generated = topic.startswith(KEPT) and topic.endswith((".consents", ".policies"))
            return generated or topic.startswith("__") or not topic.startswith(prefix)

        self.broker.delete({topic for topic in self.broker.topics() if not stays(topic)})

    def start(self, name: str, command: list[object], **env: str) -> Child:
        (self.folder / "logs").mkdir(exist_ok=True)
        return Child(command, self.folder / "logs" / f"{name}.log", env)

    def start_tool(self, name: str, **flags: object) -> Child:
        command: list[object] = [self.tools, name]
        for flag, value in flags.items():
            values = value if isinstance(value, list) else [value]
            command += ["--" + flag.replace("_", "-"), *values]
        return self.start(name, command, **self._tool_environment)

    def tool(self, name: str, /, **flags: object) -> Any:
        with self.start_tool(name, **flags) as child:
            answer = child.answer()
            child.finish()
            return answer

    def check_dataset(self, system: str, topic: str, expected: object) -> int:
        """Compares a dataset topic with the generator's model. Returns its keys' and values' size."""
        found = self.tool("digest", topic=topic)
        require_equal(f"the people in {system}'s {topic}", found["digest"], expected)
        return int(found["bytes"])

    @cached_property
    def _tool_environment(self) -> dict[str, str]:
        canonical = to_parsing_canonical_form(json.loads(CONSENT_SCHEMA.read_text()))
        rabin = int.from_bytes(bytes.fromhex(fingerprint(canonical, "CRC-64-AVRO")), "little")
        return {"BENCH_BROKERS": self.broker.address, "BENCH_FINGERPRINT": str(rabin)}
