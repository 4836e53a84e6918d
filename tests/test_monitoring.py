"""The dashboards' queries on a real Prometheus that scrapes a loaded Assent, and the alert rules under promtool."""

import contextlib
import json
import math
import re
import subprocess
import time

import pytest
import yaml

from support import events
from support.api import Api
from support.binary import ROOT
from support.broker import free_port
from support.wait import until

FOLDER = ROOT / "dashboards"
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}
RULES = [rule for group in yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"] for rule in group["rules"]]
QUERIES = {
    f"{name}: {panel['title']} ({target['refId']})": target["expr"]
    for name, dashboard in DASHBOARDS.items()
    for panel in dashboard["panels"]
    for target in panel.get("targets", [])
}
FIGURES = [panel for board in DASHBOARDS.values() for panel in board["panels"] if panel["type"] == "stat"]
VARIABLES = {"$job": "assent", "$dataset": ".+", "$__rate_interval": "1m", "$__range": "1h"}


def promtool(*arguments, **options):
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


@contextlib.contextmanager
def prometheus(folder, target):
    """Runs with the Compose stack's configuration, but for the target and the pace. Gives a function that queries."""
    config = yaml.safe_load((ROOT / "deploy/prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "500ms"
    config["rule_files"] = [str(FOLDER / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address={address}"]
    server = Api(f"http://{address}")

    def has_data(query):
        for name, value in VARIABLES.items():
            query = query.replace(name, value)
        found = server.get("/api/v1/query", query=query)["data"]["result"]
        return any(math.isfinite(float(series["value"][1])) for series in found)

    log = folder / "prometheus.log"
    with log.open("w") as output, subprocess.Popen(["prometheus", *flags], cwd=folder, stderr=output) as process:
        try:
            until(lambda: "ready to receive" in log.read_text(), log.read_text)
            yield has_data
        finally:
            process.kill()


def test_every_panel_has_data_and_every_alert_has_its_series(serve, space, tmp_path):
    service = serve().ready()
    api = Api(service.url)
    api.publish(events.policy())
    space.request("news")
    space.settle("news")

    def load():
        soon = time.time() + 3600
        after = api.record([events.given(person, valid_until=soon) for person in range(1, 11)])
        api.check(1, after=after)
        space.settle("news")
        api.record([events.withdrawn(1), events.given(2, purpose="typo"), events.erased(20)])
        space.send("consents", b'{"subject": "19", "status": ')
        space.settle("news")

    # Beside the panels' queries, every series that a variable or an alert selects.
    variables = [own["query"] for board in DASHBOARDS.values() for own in board["templating"]["list"][1:]]
    selectors = re.findall(r"\b(?:assent_\w+|up\b)(?:\{.*?\})?", " ".join(variables + [rule["expr"] for rule in RULES]))
    wanted = QUERIES | {selector: selector for selector in selectors}

    with prometheus(tmp_path, service.url.removeprefix("http://")) as has_data:

        def empty():
            return [name for name, query in wanted.items() if not has_data(query)]

        until(lambda: load() or not empty(), lambda: f"data in {empty()}", every=0.5)
        assert not has_data("assent_no_such_metric")
        until(lambda: has_data("sum(assent_dataset_observations) == 9"), "the true number of observations")

        instances = QUERIES["operations: Instances (A)"]
        assert has_data(f"({instances}) == 1")
        service.kill()
        figures = [panel["targets"][0]["expr"] for panel in FIGURES if panel["title"] != "Instances"]
        until(lambda: has_data(f"({instances}) == 0") and not any(map(has_data, figures)), "the figures to go")


def test_a_figure_without_data_is_red():
    for panel in FIGURES:
        first = panel["fieldConfig"]["defaults"]["mappings"][0]["options"]
        assert (first["match"], first["result"]["color"]) == ("null", "red"), panel["title"]


def test_metrics_are_there_from_the_start_follow_the_conventions_and_are_documented(serve):
    text = Api(serve().url).call("GET", "/metrics", 200).text
    promtool("check", "metrics", input=text)
    names = set(re.findall(r"^# TYPE (\S+)", text, re.MULTILINE))
    assert {name.split("_")[0] for name in names} == {"assent", "process"}

    used = set(re.findall(r"\b((?:assent|process)_\w+?)(?:_bucket)?\b", json.dumps([QUERIES, RULES])))
    # These have a series for each dataset, so none before the first request.
    assert {name for name in used - names if not name.startswith("assent_dataset_")} == set()
    documented = set(re.findall(r"^\| `(assent_\w+)`", (ROOT / "docs/monitoring.md").read_text(), re.MULTILINE))
    assert documented == {name for name in names | used if name.startswith("assent_")}


def test_the_alerts_pass_their_promtool_tests():
    promtool("check", "rules", FOLDER / "alerts.yml")
    promtool("test", "rules", FOLDER / "alerts.test.yml")


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_each_alert_has_a_runbook_line_a_test_and_a_place_in_the_docs(rule):
    assert rule["annotations"]["runbook"].strip()
    assert f"- alertname: {rule['alert']}\n" in (FOLDER / "alerts.test.yml").read_text()
    assert f"`{rule['alert']}`" in (ROOT / "docs/monitoring.md").read_text()


@pytest.mark.parametrize("name", ["compliance", "operations"])
def test_panels_have_queries_and_do_not_overlap(name):
    panels = DASHBOARDS[name]["panels"]
    assert all(panel["type"] == "row" or (panel["targets"] and panel["description"]) for panel in panels)
    assert len({panel["id"] for panel in panels}) == len(panels)
    places = [panel["gridPos"] for panel in panels]
    cells = [(at["x"] + x, at["y"] + y) for at in places for x in range(at["w"]) for y in range(at["h"])]
    assert len(set(cells)) == len(cells)
    assert max(x for x, _ in cells) == 23
