"""Child processes: what they print, what they cost, and their end."""

import contextlib
import json
import os
import re
import resource
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 300.0
LONGEST_WAIT = 1800.0


class Failure(Exception):
    """A measure has no valid figure: a program failed, or a result was wrong."""


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    peak_mib: float


class Child:
    """A program that answers in lines of JSON. It is killed if it outlives its `with` block."""

    def __init__(self, command: Sequence[object], log: Path, env: Mapping[str, str]) -> None:
        self.log = log
        # An ASSENT_* variable would override the configuration that is being measured.
        inherited = {key: value for key, value in os.environ.items() if key[:7] != "ASSENT_"}
        with log.open("w") as errors:
            self.began = time.perf_counter()
            self.process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                cwd=log.parent,
                env={**inherited, **env},
                text=True,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        with contextlib.suppress(BrokenPipeError):
            self.process.__exit__(None, None, None)

    def failure(self, what: str) -> Failure:
        return Failure(f"{what}. {self.log} ends:\n{self.log.read_text()[-2000:]}")

    def tell(self, line: str) -> None:
        try:
            print(line, file=self.process.stdin, flush=True)
        except BrokenPipeError:
            raise self.failure("a program ended early") from None

    def end_input(self) -> None:
        assert self.process.stdin
        self.process.stdin.close()

    def answer(self) -> Any:
        assert self.process.stdout
        line = self.process.stdout.readline()
        try:
            return json.loads(line)
        except ValueError:
            raise self.failure(f"a program answered {line!r}" if line else "a program ended early") from None

    def check_alive(self) -> None:
        if self.process.poll() is not None:
            raise self.failure(f"a program ended early, with status {self.process.returncode}")

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def age(self) -> float:
        return time.perf_counter() - self.began

    def bytes_read(self) -> int:
        """From files, whether or not the page cache had them."""
        return int(Path(f"/proc/{self.process.pid}/io").read_text().split()[1])

    def threads(self) -> int:
        return len(os.listdir(f"/proc/{self.process.pid}/task"))

    def terminate(self) -> Usage:
        self.check_alive()
        peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())
        os.kill(self.process.pid, signal.SIGTERM)
        return self.finish(int(peak[1]) if peak else None)

    def finish(self, last_peak_kib: int | None = None) -> Usage:
        """Waits for a clean exit. The figures run from the launch to the exit."""
        _, status, usage = os.wait4(self.process.pid, 0)
        seconds = self.age()
        self.process.returncode = os.waitstatus_to_exitcode(status)
        if self.process.returncode:
            raise self.failure(f"a program ended with status {self.process.returncode}")
        # Linux starts a child's peak at that of its parent, which would hide a smaller one.
        is_its_own = usage.ru_maxrss > resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak_kib = usage.ru_maxrss if is_its_own else last_peak_kib or usage.ru_maxrss
        return Usage(seconds, usage.ru_utime + usage.ru_stime, peak_kib / 1024)


def wait_until(done: Callable[[], object], what: str, pause: float = 0.02) -> None:
    deadline = time.monotonic() + LONGEST_WAIT
    while not done():
        if time.monotonic() > deadline:
            raise Failure(f"gave up waiting for {what}")
        time.sleep(pause)


def require_equal(what: str, found: object, expected: object) -> None:
    if found != expected:
        raise Failure(f"{what}: found {found}, expected {expected}")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def say(text: str) -> None:
    print(f"{time.strftime('%H:%M:%S')} {text}", file=sys.stderr, flush=True)
