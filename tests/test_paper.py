"""The example of Debruyne, Pandit, Lewis and O'Sullivan (2019), and its authors' data."""

import csv
from concurrent.futures import ThreadPoolExecutor

from support import cubes, data_cube, events

DATA = "http://data.example.com/"


def listing_2(policy=f"{DATA}policy/10", purpose=f"{DATA}purpose/8"):
    """The same triples as the paper's DSD."""
    return f"""{cubes.PREFIXES}
        PREFIX sdmx-dimension: <http://purl.org/linked-data/sdmx/2009/dimension#>
        PREFIX sdmx-measure: <http://purl.org/linked-data/sdmx/2009/measure#>
        @base <http://www.example.org/> .
        <#dsd-le> a qb:DataStructureDefinition ; rr:tableName "user" ;
            ont:forPolicy <{policy}> ; ont:forPurpose <{purpose}> ;
            qb:component [ qb:dimension dct:identifier ], [ qb:measure foaf:mbox ] .
        dct:identifier a rdf:Property, qb:DimensionProperty ; rdfs:label "user id"@en ; rdfs:range owl:Thing ;
            rdfs:subPropertyOf sdmx-dimension:refPeriod ; rr:template "{DATA}user/{{id}}" .
        foaf:mbox a rdf:Property, qb:MeasureProperty ; rdfs:label "email address"@en ; rdfs:range owl:Thing ;
            rdfs:subPropertyOf sdmx-measure:obsValue ; rr:template "mailto:{{email}}" .
    """


def assert_is_listing_5(graph):
    dataset = "<urn:assent:dataset:dsd>"
    expected = cubes.triples(f"""{cubes.PREFIXES}
        {dataset} a qb:DataSet ; qb:structure <http://www.example.org/#dsd-le> .
        <urn:assent:dataset:dsd#10> a qb:Observation ; qb:dataSet {dataset} ;
            dct:identifier <{DATA}user/10> ; foaf:mbox <mailto:user_10@example.org> .""")
    assert expected <= graph
    assert cubes.observations(graph) == cubes.observations(expected)
    assert data_cube.violations(graph) == set()


def test_listing_2_gives_listing_5(assent, tmp_path):
    about = {"policy": f"{DATA}policy/10", "purpose": f"{DATA}purpose/8"}
    log = [events.given(f"{DATA}user/{user}", at=1_740_000_000, **about) for user in (8, 9, 10)]
    log += [events.withdrawn(user, at=1_740_000_001, **about) for user in (f"{DATA}user/8", 9)]
    events.write_events(tmp_path / "log.jsonl", log)
    events.write_events(tmp_path / "policy.jsonl", [events.policy(purposes=[about["purpose"]], policy=about["policy"])])
    events.write_table(tmp_path / "user.csv", events.addresses(range(1, 11)))
    (tmp_path / "dsd.ttl").write_text(listing_2())
    flags = ["--policies", "policy.jsonl", "--consents", "log.jsonl", "--dsd", "dsd.ttl", "--source", "user=user.csv"]
    assert_is_listing_5(cubes.triples(assent("build", *flags).stdout))


def test_the_authors_data_gives_every_expected_set_of_people(assent, outside_data, tmp_path):
    cases = outside_data.parent / "cases"
    with open(cases / "icsc2019-expected.csv") as file:
        expected = list(csv.DictReader(file))
    inputs = ["--consents", outside_data / "icsc2019/data-as-rdf-after-mapping.ttl", "--name", "dsd"]
    inputs += ["--source", f"user={cases / 'icsc2019-user.csv'}"]

    def build(number, case):
        (dsd := tmp_path / f"{number}.ttl").write_text(listing_2(case["policy"], case["purpose"]))
        return cubes.triples(assent("build", *inputs, "--dsd", dsd, "--as-of", case["as_of"]).stdout)

    with ThreadPoolExecutor(2) as pool:
        found = [cubes.people(graph) for graph in pool.map(build, range(len(expected)), expected)]
    assert len(found) == 45
    assert found == [set(case["users"].split()) for case in expected]
    assert_is_listing_5(
        build("5", {"policy": f"{DATA}policy/10", "purpose": f"{DATA}purpose/8", "as_of": "2019-08-08"})
    )
