"""Our cubes and mappings, judged by pyoxigraph and morph-kgc."""

import csv
import functools
import json

import morph_kgc
import pytest

from support import binary, cubes, data_cube, events
from support.cubes import ALL_EXAMPLES, NEWSLETTER, ORDERS, PROFILES, SHOP_EVENTS

every_example = pytest.mark.parametrize("example", ALL_EXAMPLES, ids=lambda example: example.name)


@functools.cache
def _built(flags, syntax):
    arguments = [*SHOP_EVENTS, *flags, "--as-of", "2025-07-01", "--format", syntax]
    return cubes.triples(binary.run("build", *arguments).stdout, syntax)


def built(example, syntax="turtle"):
    return _built(tuple(example.flags), syntax)


def test_no_example_is_left_unchecked():
    assert set(binary.EXAMPLES.glob("*/*.ttl")) == {dsd for example in ALL_EXAMPLES for dsd in example.dsds}


@pytest.mark.parametrize(("example", "count"), [(NEWSLETTER, 4), (ORDERS, 5), (PROFILES, 9)])
def test_every_example_is_a_well_formed_cube(example, count):
    assert len({triple.subject for triple in cubes.observations(built(example))}) == count
    assert data_cube.violations(built(example)) == set()


@every_example
def test_every_format_holds_the_same_graph(example):
    turtle, *others = (cubes.canonical(built(example, syntax)) for syntax in cubes.FORMATS)
    assert others == [turtle, turtle]


SHOP = "PREFIX s: <http://data.example.com/shop#> "
SET = "<urn:assent:dataset:orders>"
ONE = "<urn:assent:dataset:orders#3/2025-02-27/store>"
AGE = "<urn:assent:dataset:profiles#1/age>"
HIERARCHY = "s:channels a qb:HierarchicalCodeList ; qb:hierarchyRoot s:web ; qb:parentChildProperty"
DAMAGE = {
    0: (ORDERS, f"INSERT DATA {{ {ONE} s:items 'many'^^xsd:integer }}"),
    1: (ORDERS, f"DELETE WHERE {{ {ONE} qb:dataSet ?set }}"),
    2: (ORDERS, f"INSERT DATA {{ {SET} qb:structure s:another }}"),
    3: (ORDERS, "DELETE WHERE { ?spec qb:measure ?measure }"),
    4: (ORDERS, "DELETE WHERE { s:day rdfs:range ?range }"),
    5: (ORDERS, "DELETE WHERE { s:channel qb:codeList ?list }"),
    6: (ORDERS, "INSERT { ?spec qb:componentRequired false } WHERE { ?spec qb:measure s:items }"),
    7: (ORDERS, "INSERT DATA { s:key a qb:SliceKey }"),
    8: (ORDERS, "INSERT DATA { s:orders qb:sliceKey [ a qb:SliceKey ; qb:componentProperty s:unknown ] }"),
    9: (ORDERS, f"INSERT DATA {{ {SET} qb:slice s:slice }}"),
    10: (ORDERS, "INSERT DATA { s:slice qb:sliceStructure [ qb:componentProperty s:day ] }"),
    11: (ORDERS, f"DELETE WHERE {{ {ONE} s:day ?day }}"),
    12: (ORDERS, f"INSERT {{ s:twin ?p ?value }} WHERE {{ {ONE} ?p ?value }}"),
    13: (ORDERS, f"DELETE WHERE {{ {ONE} s:currency ?currency }}"),
    14: (ORDERS, f"DELETE WHERE {{ {ONE} s:spend ?spend }}"),
    15: (PROFILES, f"DELETE WHERE {{ {AGE} foaf:age ?age }}"),
    16: (PROFILES, f"INSERT DATA {{ {AGE} s:member true }}"),
    17: (PROFILES, f"DELETE WHERE {{ {AGE} ?p ?value }}"),
    18: (ORDERS, f"INSERT DATA {{ {SET} qb:slice [ qb:sliceStructure [] ; qb:observation s:o ] . s:o qb:dataSet [] }}"),
    19: (ORDERS, "DELETE WHERE { s:store skos:inScheme ?list }"),
    20: (ORDERS, f"INSERT DATA {{ {HIERARCHY} skos:narrower }}"),
    21: (ORDERS, f"INSERT DATA {{ {HIERARCHY} [ owl:inverseOf skos:broader ] }}"),
}


@pytest.mark.parametrize("constraint", range(22))
def test_each_constraint_fails_for_a_cube_broken_on_purpose(constraint):
    example, damage = DAMAGE[constraint]
    assert constraint in data_cube.violations(built(example), SHOP + damage)


def test_a_dirty_table_still_gives_a_well_formed_cube(assent, tmp_path):
    dirty = [
        "1,2025-01-14,web,42.50,2,Other note",  # conflicts with a row of the example
        "3,27.02.2025,store,63.25,3,Returned one item",  # the same row, with its date spelt another way
        "6,2025-05-01,phone,1.00,1,",
        "6,2025-05-02,web,,1,",
        "6,,web,1.00,1,",
        "6,2025-05-03,web,1.00,one,",
    ]
    (tmp_path / "orders.csv").write_text(ORDERS.table.read_text() + "\n".join(dirty) + "\n")
    result = assent("build", *SHOP_EVENTS, *ORDERS.dsd_flags, "--source", "orders=orders.csv")
    assert data_cube.violations(cubes.triples(result.stdout)) == set()
    assert "4 of 13 rows" in result.stderr
    reasons = "1 missing_dimension, 1 missing_measure, 1 invalid_value, 1 not_in_code_list, 1 duplicate, 2 conflict"
    assert reasons in result.stderr


def by_morph_kgc(mapping, table, folder, keeps=""):
    (folder / "mapping.ttl").write_text(mapping)
    if table.suffix == ".jsonl":
        rows = [json.loads(line) for line in table.read_text().splitlines()]
        with open(table := folder / "table.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
    config = (
        f"[CONFIGURATION]\nnumber_of_processes=1\nlogging_level=ERROR\nsafe_percent_encoding={keeps}\n"
        f"[table]\nmappings={folder / 'mapping.ttl'}\nfile_path={table}\n"
    )
    return cubes.triples("".join(f"{triple} .\n" for triple in morph_kgc.materialize_set(config)), "ntriples")


@every_example
def test_morph_kgc_makes_the_same_observations_from_the_printed_mapping(example, assent, tmp_path):
    ours = assent("build", *cubes.consenting(tmp_path, range(1, 9)), *example.flags).stdout
    theirs = by_morph_kgc(assent("mapping", *example.dsd_flags).stdout, example.table, tmp_path, keeps="@")
    assert len(theirs) >= 32
    assert cubes.observations(cubes.triples(ours)) == theirs


def test_morph_kgc_agrees_on_escaping_and_on_every_kind_of_term_map(assent, tmp_path):
    (tmp_path / "odd.ttl").write_text(
        cubes.dsd(r"""
            [ qb:dimension dct:identifier ; rr:template "http://example.org/user/{id}" ],
            [ qb:dimension :place ; rr:column "\"Home Town\"" ; rr:language "en" ],
            [ qb:measure :label ; rr:template "\\{{id}\\} of {\"Home Town\"}" ; rr:termType rr:Literal ],
            [ qb:measure :page ; rr:column "page" ; rr:termType rr:IRI ],
            [ qb:attribute :code ; rr:column "id" ; rr:datatype :own ],
            [ qb:attribute :kind ; rr:constant :customer ]
        """)
    )
    table = tmp_path / "t.csv"
    table.write_text('id,Home Town,page\na/b,c,urn:x:1\na,b/c,urn:x:2\n"x ""y"" \\","100% <z>?#@",urn:x:3\n')
    flags = [*cubes.consenting(tmp_path, ["a/b", "a", 'x "y" \\']), "--dsd", "odd.ttl", "--source", "t=t.csv"]
    theirs = by_morph_kgc(assent("mapping", "--dsd", "odd.ttl").stdout, table, tmp_path)
    assert len(theirs) == 24
    assert cubes.observations(cubes.triples(assent("build", *flags).stdout)) == theirs


def test_a_cube_says_where_it_came_from():
    query = """SELECT * {
        ?set a qb:DataSet ; qb:structure ?dsd ; ont:forPolicy "shop" ; ont:forPurpose "newsletter" ;
            dct:valid ?as_of ; prov:generatedAtTime ?written ; prov:wasGeneratedBy ?run .
        ?run a prov:Activity ; prov:wasAssociatedWith [ a prov:SoftwareAgent ] ;
            prov:used ?dsd, [ a rr:TriplesMap ; rr:logicalTable/rr:tableName "customers" ],
                [ a ont:Policy ; owl:versionInfo "v1" ], [ rdfs:label "file consents.jsonl" ; dct:extent ?bytes ] }"""
    (found,) = cubes.store(built(NEWSLETTER)).query(cubes.PREFIXES + query)
    assert events.epoch(found["as_of"].value) == events.epoch("2025-07-01T00:00:00Z")
    assert int(found["bytes"].value) == (cubes.SHOP / "consents.jsonl").stat().st_size
