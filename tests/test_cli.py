"""What all commands share: configuration, logs, progress, pipes and completions."""

import json
import os
import pty
import re
import subprocess

import pytest

from support import binary, events

EXAMPLE = binary.ROOT / "assent.example.toml"
CONFIG = '# Größe\ntopic_prefix = "{prefix}"\n\n[sources."Kundenübersicht"]\nlocation = "Kundenübersicht.csv"\n'


def findings(result):
    return {finding["check"]: finding for finding in json.loads(result.stdout)}


def prefix_in_use(assent, space, *flags, **options):
    checks = findings(assent("doctor", "--json", "--brokers", space.kafka.brokers, *flags, **options))
    return next(check for check in checks if check.startswith("topic ")).split()[1].removesuffix(".consents")


def at_a_terminal(*arguments):
    """What a command writes to standard error where that is a terminal."""
    ours, theirs = pty.openpty()
    command, env = [binary.BINARY, *map(str, arguments)], binary.environment({"TERM": "xterm"})
    with subprocess.Popen(command, env=env, stdout=subprocess.DEVNULL, stderr=theirs), open(ours, "rb", 0) as screen:
        os.close(theirs)
        shown = b""
        try:
            while piece := screen.read(4096):
                shown += piece
        except OSError:
            pass  # how Linux reports that the other end has closed
    return shown.decode()


def test_flags_beat_variables_which_beat_the_file(assent, space, tmp_path):
    (tmp_path / "assent.toml").write_text(f'topic_prefix = "{space.prefix}-file"')
    (tmp_path / "other.toml").write_text(f'topic_prefix = "{space.prefix}-other"')
    variable = {"ASSENT_TOPIC_PREFIX": f"{space.prefix}-variable", "ASSENT_BIN": "x", "ASSENT_OUTSIDE_DATA": "y"}

    assert prefix_in_use(assent, space) == f"{space.prefix}-file"
    assert prefix_in_use(assent, space, env={"ASSENT_CONFIG": "other.toml"}) == f"{space.prefix}-other"
    assert prefix_in_use(assent, space, env=variable) == f"{space.prefix}-variable"
    assert prefix_in_use(assent, space, "--topic-prefix", space.prefix, env=variable) == space.prefix


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_is_read_and_its_paths_start_at_its_folder(assent, space, tmp_path, encoding):
    folder = tmp_path / "etc"
    folder.mkdir()
    events.write_table(folder / "Kundenübersicht.csv", events.addresses([1]))
    (folder / "assent.toml").write_text(CONFIG.format(prefix=space.prefix), encoding=encoding, newline="\r\n")

    found = findings(assent("doctor", "--json", "--brokers", space.kafka.brokers, "--config", "etc/assent.toml"))

    assert found["source Kundenübersicht"]["verdict"] == "ok"
    assert f"topic {space.prefix}.consents" in found


def test_the_example_configuration_passes_the_doctor(assent, space):
    found = findings(assent("doctor", "--json", "--config", EXAMPLE, *space.flags))
    assert "source customers" in found
    assert {finding["verdict"] for finding in found.values()} == {"ok"}


@pytest.mark.parametrize(
    ("text", "arguments", "expected"),
    [
        ("\n[service]\nslot = 2", [], "assent.toml, line 3: `service.slot`: unknown key"),
        ("[service]\nslots = 0", [], "`slots` must be from 1 to 256"),
        ("[kafka]\nisolation.level = 'read_uncommitted'", [], "`isolation.level` cannot be set"),
        ("[kafka]\nsasl.pasword = 's3cret'", [], "sasl.pasword"),
        ("", ["--config", "absent.toml"], "cannot read absent.toml"),
        ("", ["--source", "postgres://a:s3cret@localhost/shop?sslmode=require"], "--source needs a name"),
        ("", ["--source", "a=a.csv", "--source", "a=b.csv"], "names a twice"),
        ("", ["--listen", "8080"], "a host and a port"),
    ],
)
def test_a_wrong_setting_stops_the_service_before_it_starts(assent, space, tmp_path, text, arguments, expected):
    (tmp_path / "assent.toml").write_text(text)
    result = assent("run", *space.flags, *arguments, check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert expected in result.stderr
    assert "s3cret" not in result.stderr
    assert not (tmp_path / "assent-state").exists()


def test_json_logs_cover_errors_in_the_configuration_too(assent):
    result = assent("datasets", check=False, env={"ASSENT_LOG_FORMAT": "json", "ASSENT_SERVICE__SLOTS": "many"})
    line = json.loads(result.stderr)
    assert line["level"] == "ERROR"
    assert line["message"].startswith("ASSENT_SERVICE__SLOTS: `service.slots`: expected a whole number")


def test_progress_shows_at_a_terminal_and_nowhere_else(assent, space):
    dsd = binary.EXAMPLES / "newsletter/newsletter.ttl"
    waiting = ["request", "news", "--dsd", dsd, "--wait", "--timeout", "500ms", *space.flags]
    assert "waiting for news" in at_a_terminal(*waiting)
    assert "waiting for news" not in at_a_terminal(*waiting, "--quiet")
    assert assent(*waiting, check=False).stderr.startswith("error: gave up waiting")


def test_a_closed_pipe_ends_a_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer) as closed:
        result = subprocess.run([binary.BINARY, "completions", "bash"], stdout=closed, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (141, b"")


def test_bash_completes_commands_even_beside_a_broken_configuration(assent, tmp_path):
    (tmp_path / "assent.toml").write_text("nonsense")
    script = assent("completions", "bash").stdout
    typing = 'COMP_WORDS=(assent dead); COMP_CWORD=1; _assent assent dead assent; echo "${COMPREPLY[@]}"'
    assert subprocess.run(["bash"], input=script + typing, capture_output=True, text=True).stdout == "dead-letters\n"


def test_the_manual_lists_every_command(assent):
    listed = re.findall(r"^  ([a-z-]+)  ", assent("--help").stdout.split("Options:")[0], re.MULTILINE)
    table = (binary.ROOT / "docs/configuration.md").read_text().split("| exit status")[0]
    assert set(re.findall(r"^\| `([a-z-]+)`", table, re.MULTILINE)) == set(listed) - {"help"}
