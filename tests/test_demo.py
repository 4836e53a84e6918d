"""`assent demo`, which needs no broker but its own."""

import json
import re
import signal
import subprocess
from contextlib import closing
from http.client import HTTPConnection

from support import binary, events
from support.kafka import Kafka, compact
from support.space import person
from support.wait import PATIENCE, until


def changes(screen):
    """The customers who came (+) and went (-) in each step."""
    steps = re.findall(r"^(\w+) +.*[●·×]\n((?: +[+-] .*\n)+)", screen, re.MULTILINE)
    return {title: ["".join(row) for row in re.findall(r"([+-]) \S+#(\d+)", rows)] for title, rows in steps}


def test_the_story_fits_one_screen_and_leaves_nothing_behind(assent, tmp_path):
    (tmp_path / "assent.toml").write_text("the demo must not read this")
    result = assent("demo", env={"TMPDIR": str(tmp_path), "ASSENT_TOPIC_PREFIX": "not read either"})

    assert changes(result.stdout) == {
        "Request": ["+1", "+2", "+3", "+4"],
        "Grant": ["+8"],
        "Withdrawal": ["-2"],
        "Expiry": ["-4"],
        "Revision": ["-3"],
    }
    lines = result.stdout.splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    assert result.stderr == ""
    assert [path.name for path in tmp_path.iterdir()] == ["assent.toml"]


def test_serving_stays_up_for_any_kafka_client(tmp_path):
    command, env = [binary.BINARY, "demo", "--serve", "--listen", "127.0.0.1:0"], {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, env=binary.environment(env), stdout=subprocess.PIPE, text=True) as demo:
        try:
            screen = ""
            while "Ctrl-C" not in screen:
                line = demo.stdout.readline()
                assert line, screen
                screen += line
            assert "5 MiB" in screen
            console, brokers = re.search(r"Console +http://(\S+)/ .*\nBroker +(\S+)", screen).groups()
            kafka = Kafka(brokers)

            def people():
                return {person(value) for value in compact(kafka.read("assent.dataset.newsletter")).values()}

            assert people() == {"1", "8"}
            producer = kafka.producer()
            producer.produce("assent.consents", json.dumps(events.withdrawn(8)))
            assert producer.flush(PATIENCE) == 0
            until(lambda: people() == {"1"}, "the row to go")
            assert "newsletter" in binary.run("datasets", "--brokers", brokers, cwd=tmp_path).stdout
            with closing(HTTPConnection(console, timeout=PATIENCE)) as browser:
                browser.request("GET", "/")
                assert b"<html" in browser.getresponse().read()

            demo.send_signal(signal.SIGINT)
            assert demo.wait(PATIENCE) == 0
        finally:
            demo.kill()
    assert not list(tmp_path.iterdir())
