"""The Compose stack, as far as it can be tested without a Docker engine. The containers themselves are not run."""

import json
import os
import re
import subprocess
import sys
import tomllib

import pytest
import yaml

from support import binary
from support.api import Api
from support.binary import ROOT
from support.postgres import Postgres
from support.registry import Registry
from support.wait import until

COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
CONFIG = ROOT / "deploy/assent.toml"
PINNED = r"[\w/-]+:v?\d+\.\d+[\w.-]*"


def schema_check(path):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_file_fits_the_compose_schema_and_a_misspelt_one_does_not(tmp_path):
    assert (result := schema_check(COMPOSE)).returncode == 0, result.stdout
    (tmp_path / "broken.yml").write_text(COMPOSE.read_text().replace("healthcheck:", "health_check:"))
    assert "health_check" in schema_check(tmp_path / "broken.yml").stdout


@pytest.mark.parametrize("name", ["kafka", "registry", "postgres", "assent", "traffic", "prometheus", "grafana"])
def test_each_service_is_pinned_checked_and_on_loopback(name):
    service = SERVICES[name]
    dockerfile = (ROOT / "Dockerfile").read_text()
    images = re.findall(r"^FROM (\S+)", dockerfile, re.MULTILINE) if "build" in service else [service["image"]]
    assert images and all(re.fullmatch(PINNED, image) for image in images)
    # The traffic has no port to ask. It exits if it cannot send, and is restarted.
    assert name == "traffic" or (service["healthcheck"]["test"] and service["ports"])
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert all("healthcheck" in SERVICES[other] for other in service.get("depends_on", []))
    mounts = [volume.split(":") for volume in service.get("volumes", []) if volume.startswith("./")]
    assert all((ROOT / source).exists() and mode == "ro" for source, _, mode in mounts)


def test_a_read_only_service_has_a_temporary_folder():
    read_only = [service for service in SERVICES.values() if service.get("read_only")]
    assert read_only and all(service["tmpfs"][0].startswith("/tmp:mode=1777") for service in read_only)


def test_the_files_name_each_others_addresses():
    config = tomllib.loads(CONFIG.read_text())
    assert f"://{config['brokers']}," in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    (scrape,) = yaml.safe_load((ROOT / "deploy/prometheus.yml").read_text())["scrape_configs"]
    (target,) = scrape["static_configs"][0]["targets"]
    (datasource,) = yaml.safe_load((ROOT / "dashboards/provisioning/datasources/prometheus.yml").read_text())[
        "datasources"
    ]
    for address in (config["registry"]["url"], config["sources"]["customers"]["location"], target, datasource["url"]):
        host, port = re.search(r"(\w+):(\d+)", address).groups()
        assert SERVICES[host]["ports"][0].endswith(f":{port}"), address
    assert target == f"{config['http']['allowed_hosts'][0]}:{config['listen'].split(':')[1]}"
    (provider,) = yaml.safe_load((ROOT / "dashboards/provisioning/dashboards/assent.yml").read_text())["providers"]
    assert f"./dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]


def test_the_image_is_built_from_every_file_that_the_crates_link_to():
    kept = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    linked = [path.resolve() for path in (ROOT / "crates").rglob("*") if path.is_symlink()]
    members = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["members"]
    needed = linked + [folder for pattern in members for folder in ROOT.glob(pattern)]
    assert [path for path in needed if not any(path.is_relative_to(ROOT / name) for name in kept)] == []


def test_the_stacks_configuration_sql_and_traffic_work_together(serve, space, tmp_path):
    defaults = {
        name: re.sub(r"\$\{\w+:-(.*)\}", r"\1", value) for name, value in SERVICES["assent"]["environment"].items()
    }
    tokens = {name: value for name, value in defaults.items() if name.endswith("_TOKEN")}
    with Postgres() as postgres, Registry() as registry:
        database = postgres.database((ROOT / "deploy/shop.sql").read_text())
        text = CONFIG.read_text().replace("postgres:5432/shop", f"127.0.0.1:{postgres.port}/{database}")
        config = tomllib.loads(text.replace("http://registry:8081", registry.url))
        service = serve(
            env=tokens, **config | space.config | {"listen": "127.0.0.1:0", "state_dir": tmp_path / "state"}
        )
        admin = Api(service.ready().url, tokens["ADMIN_TOKEN"])

        # Like its container, the script has the configuration and none of the tokens.
        path = f"{binary.BINARY.parent}{os.pathsep}{os.environ['PATH']}"
        env = binary.environment({"ASSENT_CONFIG": str(service.config_file), "PATH": path})
        with subprocess.Popen(["sh", ROOT / "deploy/traffic.sh"], env=env) as traffic:

            def flowing():
                assert traffic.poll() is None
                datasets = admin.get("/v1/datasets")["datasets"]
                return {found["dataset"] for found in datasets if found["observations"]} == {"ads", "newsletter"}

            try:
                until(flowing, lambda: f"rows in both datasets:\n{service.log}")
            finally:
                traffic.kill()

        newsletter = admin.dataset("newsletter")
        assert newsletter["observations"] + sum(newsletter["left_out"].values()) == 2000
        assert all(value[0] == 0 for value in space.content("ads").values()), "not in the registry's framing"
        assert Api(service.url, tokens["FORM_TOKEN"]).refusal("GET", "/v1/datasets") == (403, "missing_scope")
        admin.call("GET", "/metrics", 200, headers={"Host": "assent:8080"})
        assert admin.refusal("GET", "/v1/datasets", headers={"Host": "example.net"}) == (403, "foreign_host")
        service.stop()
    assert all(json.loads(line) for line in service.log.splitlines())
