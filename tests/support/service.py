"""An `assent run` process."""

import re
import signal
import subprocess
import threading
import urllib.error
import urllib.request

from support import binary
from support.wait import PATIENCE, until

# A proxy named in the environment must not get requests for the loopback interface.
_opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Service:
    """One instance with its configuration and state in `folder`. It can be started again after it has ended."""

    def __init__(self, folder, config, executable=binary.BINARY, env=None):
        self.folder = folder
        self.config = {"state_dir": folder / "state", "listen": "127.0.0.1:0"} | config
        self.executable = executable
        self.env = env
        self.process = None
        self.log = ""  # standard error since the last start
        self._reader = None
        folder.mkdir(parents=True, exist_ok=True)

    @property
    def state_dir(self):
        return self.config["state_dir"]

    @property
    def config_file(self):
        return self.folder / "assent.toml"

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    @property
    def url(self):
        def address():
            found = re.search(r"listening on (http://[\d.]+:\d+)", self.log)
            assert found or self.running, f"the service has ended:\n{self.log}"
            return found

        return until(address, "the service to listen")[1]

    def start(self):
        """Returns at once. `ready` waits."""
        assert not self.running
        self.config_file.write_text(binary.toml(self.config))
        self.log = ""
        self.process = subprocess.Popen(
            [self.executable, "run", "--config", self.config_file],
            cwd=self.folder,
            env=binary.environment(self.env),
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            restore_signals=False,  # SIGXFSZ stays ignored, so a file size limit is an error and not a crash
        )
        self._reader = threading.Thread(target=self._read_log, args=(self.process.stderr,), daemon=True)
        self._reader.start()
        return self

    def _read_log(self, stream):
        with stream, open(self.folder / "assent.log", "a", buffering=1) as file:
            for line in stream:
                file.write(line)
                self.log += line

    def ready(self):
        """Waits until the view has caught up."""

        def is_ready():
            assert self.running, f"the service has ended:\n{self.log}"
            return self.get("/readyz")[0] == 200

        until(is_ready, lambda: f"the service to be ready:\n{self.log}")
        return self

    def get(self, path):
        """The status and text of the answer."""
        try:
            with _opener.open(self.url + path, timeout=PATIENCE) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as refusal:
            return refusal.code, refusal.read().decode()

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        series = re.findall(rf"^{name}(\{{.*\}})? (\S+)$", self.get("/metrics")[1], re.MULTILINE)
        wanted = [f'{label}="{value}"' for label, value in labels.items()]
        return sum(float(value) for found, value in series if all(pair in found for pair in wanted))

    def wait(self):
        """Waits for the process to end, and returns its exit status."""
        until(lambda: not self.running, lambda: f"the service to end:\n{self.log}")
        self._reader.join()
        return self.process.returncode

    def stop(self):
        self.process.terminate()
        assert self.wait() == 0, f"SIGTERM did not stop the service cleanly:\n{self.log}"

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)
