"""Building cubes with the binary, and reading them with pyoxigraph."""

from dataclasses import dataclass
from pathlib import Path

import pyoxigraph as ox

from support import events
from support.binary import EXAMPLES

QB = "http://purl.org/linked-data/cube#"
XSD = "http://www.w3.org/2001/XMLSchema#"
NAMESPACES = {
    "": "http://example.org/ns#",
    "dct": "http://purl.org/dc/terms/",
    "foaf": "http://xmlns.com/foaf/0.1/",
    "ont": "https://w3id.org/consent-mapping-jit#",
    "owl": "http://www.w3.org/2002/07/owl#",
    "prov": "http://www.w3.org/ns/prov#",
    "qb": QB,
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
    "rr": "http://www.w3.org/ns/r2rml#",
    "skos": "http://www.w3.org/2004/02/skos/core#",
    "xsd": XSD,
}
PREFIXES = "".join(f"PREFIX {prefix}: <{iri}>\n" for prefix, iri in NAMESPACES.items())
FORMATS = {"turtle": ox.RdfFormat.TURTLE, "ntriples": ox.RdfFormat.N_TRIPLES, "jsonld": ox.RdfFormat.JSON_LD}
SHOP = EXAMPLES / "newsletter"
SHOP_EVENTS = ["--policies", SHOP / "policies.jsonl", "--consents", SHOP / "consents.jsonl"]


@dataclass
class Example:
    name: str
    dsds: list[Path]
    table: Path

    @property
    def dsd_flags(self):
        return [part for dsd in self.dsds for part in ("--dsd", dsd)]

    @property
    def flags(self):
        return [*self.dsd_flags, "--source", f"{self.table.stem}={self.table}"]


def _example(name, table, *more_dsds):
    folder = EXAMPLES / name
    return Example(name, [folder / dsd for dsd in (f"{name}.ttl", *more_dsds)], folder / table)


NEWSLETTER = _example("newsletter", "customers.csv")
ORDERS = _example("orders", "orders.csv", "annotations.ttl")
PROFILES = _example("profiles", "profiles.jsonl")
ALL_EXAMPLES = [NEWSLETTER, ORDERS, PROFILES]


def dsd(components, table='rr:tableName "t"'):
    """A DSD for the shop's newsletter."""
    return f'{PREFIXES} :dsd {table} ; ont:forPolicy "shop" ; ont:forPurpose "newsletter" ; qb:component {components} .'


def event_flags(folder, consents):
    """Writes the shop's policy and these events, and gives the flags that name them."""
    policies = events.write_events(folder / "policies.jsonl", [events.policy()])
    return ["--policies", policies, "--consents", events.write_events(folder / "consents.jsonl", consents)]


def consenting(folder, subjects, purposes=("newsletter", "ads")):
    grants = [events.given(subject, at=1_740_000_000, purpose=purpose) for subject in subjects for purpose in purposes]
    return event_flags(folder, grants)


def triples(text, syntax="turtle"):
    """Parsed strictly, and with literals as they were written."""
    return {quad.triple for quad in ox.parse(text, FORMATS[syntax])}


def observations(graph):
    """The triples about observations."""
    subjects = {triple.subject for triple in graph if triple.predicate.value == QB + "dataSet"}
    return {triple for triple in graph if triple.subject in subjects}


def values(graph, name):
    """The objects of the observations' property with this local name."""
    return {t.object for t in observations(graph) if t.predicate.value.endswith((f"#{name}", f"/{name}"))}


def people(graph):
    return {term.value.removeprefix(events.USER) for term in values(graph, "identifier")}


def store(graph):
    loaded = ox.Store()
    loaded.extend(ox.Quad(*triple) for triple in graph)
    return loaded


def canonical(graph):
    """With blank nodes named by their place, and without the time of writing."""
    dataset = ox.Dataset(ox.Quad(*t) for t in graph if not t.predicate.value.endswith("generatedAtTime"))
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return set(dataset)
