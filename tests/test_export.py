"""`assent export`, and the values of dataset topics, on real Kafka."""

import io
import json

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form

from support import cubes, data_cube, events
from support.cubes import NEWSLETTER, ORDERS, PROFILES, SHOP, SHOP_EVENTS
from support.registry import Registry

VALUE_FORMATS = ("jsonld", "ntriples", "avro")


def shop(serve, space, assent, **config):
    sources = {example.table.stem: {"location": example.table} for example in cubes.ALL_EXAMPLES}
    service = serve(sources=sources, service={"slots": 2}, **config).ready()
    assent("send", "policies", SHOP / "policies.jsonl", *space.flags)
    assent("send", "consents", SHOP / "consents.jsonl", *space.flags)
    return service


def request(space, example, name, value_format):
    space.request(name, "\n".join(dsd.read_text() for dsd in example.dsds), format=value_format)


def test_every_value_format_exports_as_the_cube_that_build_makes(serve, space, assent):
    shop(serve, space, assent)
    datasets = [(example, f"{example.name}-{kind}", kind) for example in (ORDERS, PROFILES) for kind in VALUE_FORMATS]
    for dataset in datasets:
        request(space, *dataset)
    for (example, name, value_format), syntax in zip(datasets, [*cubes.FORMATS, *reversed(cubes.FORMATS)], strict=True):
        space.settle(name)
        built = cubes.observations(cubes.triples(assent("build", *SHOP_EVENTS, *example.flags, "--name", name).stdout))
        exported = cubes.triples(assent("export", name, "--format", syntax, *space.flags).stdout, syntax)
        assert built and cubes.observations(exported) == built
        assert data_cube.violations(exported) == set()
        if value_format != "avro":
            values = space.content(name).values()
            assert {triple for value in values for triple in cubes.triples(value, value_format)} == built

    schema = json.loads(assent("mapping", *ORDERS.dsd_flags, "--avro-schema").stdout)
    value = space.content("orders-avro")["urn:assent:dataset:orders-avro#1/2025-01-14/store"]
    assert value[:10].hex() == "c301" + fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO")
    read = fastavro.schemaless_reader(io.BytesIO(value[10:]), schema, None)
    assert (read["day"], read["spend"], read["items"], read["note"]) == ("2025-01-14", "7.99", 1, None)


def test_an_export_has_its_input_positions_and_an_audit_finds_what_changed_since(serve, space, assent, tmp_path):
    with Registry() as registry:
        shop(serve, space, assent, registry={"url": registry.url})
        request(space, NEWSLETTER, "news", "avro")
        space.settle("news")
    assent("export", "news", "-o", "news.ttl", *space.flags)
    query = """SELECT * { ?set prov:wasGeneratedBy ?run .
        ?run prov:used [ owl:versionInfo "v1" ], [ a rr:TriplesMap ], [ rdfs:label ?input ; dct:extent ?offset ] }"""
    used = cubes.store(cubes.triples((tmp_path / "news.ttl").read_text())).query(cubes.PREFIXES + query)
    positions = {found["input"].value: int(found["offset"].value) for found in used}
    for partition, end in space.kafka.ends(space.topic("consents")).items():
        assert positions.get(f"topic {space.topic('consents')} partition {partition}", 0) == end

    assert assent("audit", "news.ttl", *space.flags).stdout == ""
    space.send("consents", events.withdrawn(3))
    audit = assent("audit", "news.ttl", *space.flags, check=False)
    assert audit.returncode == 3
    assert [line.split()[1:3] for line in audit.stdout.splitlines()[1:]] == [[f"{events.USER}3", "withdrawn"]]


def test_only_a_ready_dataset_is_exported(serve, space, assent, customers):
    def refusal(name):
        result = assent("export", name, *space.flags, check=False)
        assert (result.returncode, result.stdout) == (1, "")
        return result.stderr

    serve(service={"slots": 1}).ready()
    space.send("policies", events.policy())
    space.send("consents", events.given(1))
    space.request("news")
    space.request("bad", "not Turtle")
    space.settle("news")
    space.settle("bad", "FAILED")
    assert "no dataset other" in refusal("other")
    assert "not valid Turtle" in refusal("bad")

    customers.unlink()
    space.settle("news", "STALE")
    assert "--allow-stale" in refusal("news")
    assert cubes.people(cubes.triples(assent("export", "news", "--allow-stale", *space.flags).stdout)) == {"1"}

    space.send("dataset.news", b'{"forged": true}', key="urn:assent:dataset:news#2")
    forged = assent("export", "news", "--allow-stale", *space.flags, check=False)
    assert (forged.returncode, forged.stdout) == (1, "")
    assert "not an observation of this dataset" in forged.stderr

    space.cancel("news")
    space.settle("news", "CANCELLED")
    assert "CANCELLED" in refusal("news")
