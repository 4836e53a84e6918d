"""A PostgreSQL server of the tests' own, on loopback, with passwords and TLS."""

import contextlib
import glob
import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

from support.broker import free_port

PASSWORD = "p@ss/word?"
# `by_certificate` must show a client certificate, and `by_tls` must use TLS.
ACCESS = """
hostssl all by_certificate 127.0.0.1/32 cert
hostnossl all by_tls 127.0.0.1/32 reject
host all all 127.0.0.1/32 scram-sha-256
"""


def _program(name):
    found = shutil.which(name) or max(glob.glob(f"/usr/lib/postgresql/*/bin/{name}"), default=None)
    assert found, f"PostgreSQL's {name} is not installed: `scripts/test` installs it"
    return found


class Postgres:
    """`with Postgres() as server`. Its certificate is for 127.0.0.1 and signed by `folder / "ca.crt"`."""

    def __init__(self, **settings):
        self._settings = settings

    def __enter__(self):
        # PostgreSQL refuses to run as root, and its own user cannot reach pytest's folders.
        self._user = "postgres" if os.geteuid() == 0 else None
        self.folder = Path(tempfile.mkdtemp(prefix="assent-postgres-"))
        self.port = free_port()
        if self._user:
            shutil.chown(self.folder, self._user)
        (self.folder / "password").write_text(PASSWORD)
        self._run(_program("initdb"), "-D", "data", "-U", "admin", "--pwfile=password", "-NE", "UTF8", "--no-locale")
        self._certify("ca", "Test CA")
        self._certify("other-ca", "Other CA")
        self._certify("server", "server", "-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1")
        self._certify("client", "by_certificate", "-CA", "ca.crt", "-CAkey", "ca.key")
        settings = {"listen_addresses": "127.0.0.1", "port": self.port, "unix_socket_directories": "", "fsync": "off"}
        settings |= {"ssl": "on", "ssl_cert_file": "../server.crt", "ssl_key_file": "../server.key"}
        settings |= {"ssl_ca_file": "../ca.crt", "shared_buffers": "16MB"}
        # Unusual on purpose: what Assent reads must not depend on them.
        settings |= {"TimeZone": "Asia/Kolkata", "DateStyle": "German", "bytea_output": "escape"} | self._settings
        (self.folder / "data/postgresql.conf").write_text("".join(f"{k} = '{v}'\n" for k, v in settings.items()))
        (self.folder / "data/pg_hba.conf").write_text(ACCESS)
        self.up()
        return self

    def __exit__(self, *_):
        if (self.folder / "data/postmaster.pid").exists():
            self.down()
        shutil.rmtree(self.folder)

    def up(self):
        self._run(_program("pg_ctl"), "start", "-D", "data", "-l", "log", "-w")

    def down(self):
        self._run(_program("pg_ctl"), "stop", "-D", "data", "-m", "fast", "-w")

    @contextlib.contextmanager
    def frozen(self):
        """Connections are accepted by the kernel, and never answered."""
        pid = int((self.folder / "data/postmaster.pid").read_text().split()[0])
        os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(pid, signal.SIGCONT)

    def database(self, sql=""):
        """Makes a new database, runs the SQL in it, and returns its name."""
        name = f"db_{uuid.uuid4().hex[:8]}"
        self.sql(f"CREATE DATABASE {name}")
        self.sql(sql, name)
        return name

    def sql(self, text, database="postgres"):
        command = [_program("psql"), "-XAtq", "-v", "ON_ERROR_STOP=1", self.url(database)]
        return self._run(*command, input=text).strip()

    @contextlib.contextmanager
    def transaction(self, text, database):
        """Runs the SQL at the start, and commits it at the end."""
        command = [_program("psql"), "-XAtq", "-v", "ON_ERROR_STOP=1", self.url(database)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as session:
            print(f"BEGIN; {text}; SELECT 'begun';", file=session.stdin, flush=True)
            assert session.stdout.readline() == "begun\n"
            yield
            session.communicate("COMMIT;")
        assert session.returncode == 0

    def url(self, database, user="admin", host="127.0.0.1", **parameters):
        password = "".join(f"%{byte:02X}" if not chr(byte).isalnum() else chr(byte) for byte in PASSWORD.encode())
        query = "&".join(f"{name}={value}" for name, value in parameters.items())
        return f"postgres://{user}:{password}@{host}:{self.port}/{database}" + (f"?{query}" if query else "")

    def _certify(self, name, subject, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        self._run("openssl", "req", "-x509", *key, "-out", f"{name}.crt", "-subj", f"/CN={subject}", *more)

    def _run(self, *command, **options):
        env = {"PATH": os.environ["PATH"], "HOME": str(self.folder), "PGCLIENTENCODING": "UTF8"}
        options |= {"cwd": self.folder, "user": self._user, "env": env, "capture_output": True, "text": True}
        result = subprocess.run(command, **options)
        assert result.returncode == 0, f"{command[0]} failed:\n{result.stdout}{result.stderr}"
        return result.stdout
