"""A client of the HTTP API that holds every answer to the OpenAPI description."""

import contextlib
import json
import re
from urllib.parse import urlsplit

import requests
from jsonschema import Draft202012Validator

from support import events
from support.binary import ROOT
from support.service import Service
from support.space import Space
from support.wait import PATIENCE, until

DESCRIPTION = json.loads((ROOT / "crates/assent-api/openapi.json").read_text())
OPERATIONS = {
    (method.upper(), path): operation
    for path, item in DESCRIPTION["paths"].items()
    for method, operation in item.items()
    if method != "parameters"
}
SECRETS = {scope: f"a-secret-for-the-scope-{scope}" for scope in ("record", "read", "admin", "link")}
TOKENS = {scope: {"secret": secret, "scopes": [scope]} for scope, secret in SECRETS.items()}


class Api:
    def __init__(self, url, token=None):
        self.url = url
        self.session = requests.Session()
        self.session.trust_env = False
        if token:
            self.session.headers["Authorization"] = f"Bearer {token}"

    def call(self, method, path, expect=None, **options):
        response = self.session.request(method, self.url + path, timeout=PATIENCE, allow_redirects=False, **options)
        assert expect in (None, response.status_code), f"{method} {path}: {response.status_code} {response.text}"
        check_described(method, urlsplit(path).path, response)
        return response

    def get(self, path, **params):
        return self.call("GET", path, 200, params=params).json()

    def refusal(self, method, path, **options):
        """The status and code of a problem."""
        response = self.call(method, path, **options)
        assert response.headers["Content-Type"] == "application/problem+json", response.text
        return response.status_code, response.json()["code"]

    def record(self, events):
        return self.call("POST", "/v1/consents", 200, json=events).json()["position"]

    def check(self, subject, **more):
        return self.get("/v1/check", **{"subject": subject, "policy": "shop", "purpose": "newsletter"} | more)

    def publish(self, revision):
        self.call("POST", "/v1/policies", 201, json=revision)

    def dataset(self, name, state="READY", **expected):
        """Waits until the dataset shows these fields."""

        def found():
            dataset = self.get(f"/v1/datasets/{name}")
            return dataset if (expected | {"state": state}).items() <= dataset.items() else None

        return until(found, lambda: f"{name} to be {state} with {expected}: {self.get(f'/v1/datasets/{name}')}")


def validate(value, schema):
    root = schema | {"components": DESCRIPTION["components"]}
    Draft202012Validator(root, format_checker=Draft202012Validator.FORMAT_CHECKER).validate(value)


def check_described(method, path, response):
    operation = OPERATIONS.get((method, re.sub(r"^/v1/(datasets|imports)/[^/]+", r"/v1/\1/{name}", path)))
    if operation is None:
        return
    status, answers = response.status_code, operation["responses"]
    described = answers.get(str(status)) or answers[f"{status // 100}XX"]
    if "$ref" in described:
        described = DESCRIPTION["components"]["responses"][described["$ref"].rsplit("/", 1)[1]]
    if "content" in described:
        media_type = response.headers["Content-Type"].split(";")[0]
        validate(
            response.json() if media_type.endswith("json") else response.text,
            described["content"][media_type]["schema"],
        )


@contextlib.contextmanager
def shared_service(kafka, folder, **config):
    """One instance for a whole module, with the shop's policy and the people 1 to 20 as the source `customers`."""
    space = Space(kafka)
    customers = events.write_table(folder / "customers.csv", events.addresses(range(1, 21)))
    defaults = space.config | {"sources": {"customers": {"location": customers, "refresh": "1s"}}}
    service = Service(folder, defaults | config)
    try:
        service.start().ready()
        service.space = space
        Api(service.url, SECRETS["admin"]).publish(events.policy())
        yield service
    finally:
        service.kill()
        space.close()
        space.delete_topics()
    assert "panicked" not in service.log
