"""A Kafka broker of a test's own, for tests that restart it or need other settings."""

import os
import random
import signal
import socket
import subprocess

from support.binary import ROOT
from support.wait import until

SHARED = "127.0.0.1:9092"
# A port that was handed out looks free until its server starts, and again while that is down.
# Two runs side by side must not pick the same port before either has bound it.
_first_port = 20001 if os.environ.get("ASSENT_ODD_PORTS") else 20000
_ports = iter(random.SystemRandom().sample(range(_first_port, 32000, 2), 6000))


def free_port():
    """A port below the ephemeral range, so that no client takes it while its server restarts."""
    for port in _ports:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise AssertionError("no port from 20000 to 31999 is free")


class Broker:
    """`properties` may be changed until the block begins, say to add a listener beside `port`."""

    def __init__(self, folder, properties=None, format_args="", version=""):
        self.folder = folder
        self.properties = dict(properties or {})
        self.format_args = format_args
        self.version = version
        self.port = free_port()
        self.controller_port = free_port()

    def __enter__(self):
        try:
            self.up()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    def up(self):
        self._script("up")

    def down(self):
        self._script("down")

    def kill(self):
        pid_file = self.folder / "pid"
        if pid_file.exists():
            pid = pid_file.read_text().strip()
            if self._is_alive(pid):
                os.kill(int(pid), signal.SIGKILL)
                until(lambda: not self._is_alive(pid), "the broker to die")
            pid_file.unlink()

    def _is_alive(self, pid):
        return str(self.folder) in subprocess.run(["ps", "-ww", "-o", "args=", "-p", pid], **_QUIET).stdout

    def _script(self, verb):
        settings = {
            "KAFKA_PORT": str(self.port),
            "KAFKA_CONTROLLER_PORT": str(self.controller_port),
            "KAFKA_DIR": str(self.folder),
            "KAFKA_PROPERTIES": "\n".join(f"{key}={value}" for key, value in self.properties.items()),
            "KAFKA_FORMAT_ARGS": self.format_args,
            "KAFKA_VERSION": self.version,
        }
        result = subprocess.run([ROOT / "scripts/kafka", verb], env=os.environ | settings, **_QUIET)
        assert result.returncode == 0, result.stderr


_QUIET = {"capture_output": True, "text": True}
