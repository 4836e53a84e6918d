"""A MariaDB server of the tests' own, on loopback. With `ASSENT_MYSQLD=PATH` it is that MySQL server instead."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path
from urllib.parse import quote

import pymysql
from pymysql.constants import CLIENT

from support.broker import free_port
from support.certificates import self_signed
from support.wait import until

PASSWORD = "p@ss/word?"
ADMIN = f"CREATE USER IF NOT EXISTS admin IDENTIFIED BY '{PASSWORD}';\nGRANT ALL ON *.* TO admin WITH GRANT OPTION;\n"


class MySql:
    """`with MySql() as server`. Its `certificate` is its own authority, and is for 127.0.0.1."""

    def __enter__(self):
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="assent-mysql-")), free_port()
        self.certificate, key = self_signed(self.folder)
        self._tls = [f"--ssl-cert={self.certificate}", f"--ssl-key={key}", f"--ssl-ca={self.certificate}"]
        self._flags = ["--no-defaults", f"--datadir={self.folder / 'data'}", "--innodb-buffer-pool-size=16M"]
        self._flags += ["--user=root"] if os.geteuid() == 0 else []
        if mysqld := os.environ.get("ASSENT_MYSQLD"):
            self._program, install = (
                [mysqld, *self._flags, "--mysqlx=OFF"],
                [mysqld, *self._flags, "--initialize-insecure"],
            )
        else:
            mariadbd = shutil.which("mariadbd", path=f"{os.environ['PATH']}:/usr/sbin")
            assert mariadbd, "MariaDB is not installed: `scripts/test` installs it"
            self._flags += ["--innodb-log-file-size=4M", "--innodb-flush-log-at-trx-commit=0"]
            self._program, install = [mariadbd, *self._flags], ["mariadb-install-db", *self._flags, "--skip-test-db"]
        subprocess.run(install, check=True, capture_output=True)
        (self.folder / "init.sql").write_text(ADMIN)
        self.up()
        return self

    def __exit__(self, *_):
        self.down()
        shutil.rmtree(self.folder)

    def up(self):
        flags = ["--bind-address=127.0.0.1", f"--port={self.port}", f"--socket={self.folder / 'socket'}", *self._tls]
        flags += [
            f"--init-file={self.folder / 'init.sql'}",
            f"--log-error={self.folder / 'log'}",
            "--skip-name-resolve",
        ]
        # Unusual on purpose: what Assent reads must not depend on them.
        flags += ["--default-time-zone=+05:30", "--transaction-isolation=READ-UNCOMMITTED", "--sql-mode=ANSI_QUOTES"]
        self._process = subprocess.Popen([*self._program, *flags], stderr=subprocess.DEVNULL)

        def answers():
            assert self._process.poll() is None, (self.folder / "log").read_text()
            with contextlib.suppress(pymysql.OperationalError):
                return self.sql("SET GLOBAL sql_select_limit = 1; SELECT 1")

        until(answers, "the database to start")

    def down(self):
        self._process.terminate()
        self._process.wait()

    @contextlib.contextmanager
    def frozen(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def connect(self, database=None):
        login = {"host": "127.0.0.1", "port": self.port, "user": "admin", "password": PASSWORD, "database": database}
        return pymysql.connect(**login, ssl_ca=self.certificate, autocommit=True, client_flag=CLIENT.MULTI_STATEMENTS)

    def sql(self, text, database=None):
        """Gives the first row of the last statement."""
        with self.connect(database) as connection, connection.cursor() as cursor:
            cursor.execute(text)
            row = cursor.fetchone()
            while cursor.nextset():
                row = cursor.fetchone()
            return row

    def database(self, sql):
        """Makes a new database, runs the SQL in it, and returns its name."""
        name = f"db_{uuid.uuid4().hex[:8]}"
        self.sql(f"CREATE DATABASE {name} CHARACTER SET utf8mb4; USE {name}; {sql}")
        return name

    def url(self, database, user="admin", query=""):
        return f"mysql://{user}:{quote(PASSWORD, safe='')}@127.0.0.1:{self.port}/{database}?{query}".rstrip("?")
