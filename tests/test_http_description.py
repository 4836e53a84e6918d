"""The OpenAPI description against the running routes. Other tests check each answer that they get against it."""

import jsonschema
import openapi_spec_validator
import pytest

from support import events
from support.api import DESCRIPTION, OPERATIONS, Api, validate


def test_the_description_is_valid_openapi():
    openapi_spec_validator.validate(DESCRIPTION)


def test_each_path_has_exactly_the_described_methods(serve):
    api = Api(serve().url)
    assert api.get("/openapi.json") == DESCRIPTION
    for path in DESCRIPTION["paths"]:
        refusal = api.call("PATCH", path.format(name="news"), 405)
        assert refusal.json()["code"] == "method_not_allowed"
        allowed = {method.strip() for method in refusal.headers["Allow"].split(",")} - {"HEAD"}
        assert allowed == {method for method, described in OPERATIONS if described == path}


def test_each_described_parameter_is_taken(serve):
    api = Api(serve().ready().url)
    shared = DESCRIPTION["components"]["parameters"]
    for (method, path), operation in OPERATIONS.items():
        parameters = [shared.get(own.get("$ref", "").rsplit("/")[-1], own) for own in operation.get("parameters", [])]
        if parameters:
            problem = api.call(method, path.format(name="news"), 400, params={"undescribed": 1}).json()
            taken = problem["detail"].partition("there are only ")[2].split(", ")
            assert sorted(taken) == sorted(parameter["name"] for parameter in parameters)


def test_the_bodies_that_tests_send_are_described_and_a_wrong_one_is_not():
    def schema(method, path):
        return OPERATIONS[method, path]["requestBody"]["content"]["application/json"]["schema"]

    validate([events.given(1), events.erased(2)], schema("POST", "/v1/consents"))
    validate(events.policy(), schema("POST", "/v1/policies"))
    validate({"dsd": events.dsd()}, schema("PUT", "/v1/datasets/{name}"))
    with pytest.raises(jsonschema.ValidationError):
        validate({"status": "GIVEN"}, schema("POST", "/v1/consents"))
