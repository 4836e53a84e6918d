"""The normalisation and the 21 integrity constraints of the W3C RDF Data Cube Vocabulary, restated in SPARQL.

Each constraint is a pattern that matches where it is broken.
"""

import re
from datetime import date, datetime
from decimal import Decimal

import pyoxigraph as ox

from support import cubes

NORMALISATION = [
    "INSERT { ?o a qb:Observation } WHERE { { ?slice qb:observation ?o } UNION { ?o qb:dataSet ?set } }",
    "INSERT { ?set a qb:DataSet } WHERE { ?o qb:dataSet ?set }",
    "INSERT { ?slice a qb:Slice } WHERE { ?set qb:slice ?slice }",
    """INSERT { ?spec qb:componentProperty ?p . ?p a ?class } WHERE {
        VALUES (?link ?class) {
            (qb:dimension qb:DimensionProperty) (qb:measure qb:MeasureProperty) (qb:attribute qb:AttributeProperty)
        }
        ?spec ?link ?p }""",
    """INSERT { ?o ?p ?value } WHERE {
        ?o qb:dataSet ?set . ?set ?p ?value ;
        qb:structure/qb:component [ qb:componentProperty ?p ; qb:componentAttachment qb:DataSet ] }""",
    """INSERT { ?o ?p ?value } WHERE {
        ?set qb:slice [ qb:observation ?o ; ?p ?value ] ; qb:structure/qb:component ?spec .
        ?spec qb:componentProperty ?p .
        FILTER (EXISTS { ?spec qb:componentAttachment qb:Slice } || EXISTS { ?p a qb:DimensionProperty }) }""",
]

_USES = "qb:component/qb:componentProperty"
_OBSERVED = "?o qb:dataSet ?set . ?set qb:structure ?dsd ."
_DIMENSION = f"?dsd {_USES} ?d . ?d a qb:DimensionProperty ."
_MEASURE = f"?dsd {_USES} ?m . ?m a qb:MeasureProperty ."
_BY_MEASURE = f"?dsd {_USES} qb:measureType ."
_CODED = f"{_OBSERVED} {_DIMENSION} ?o ?d ?code . ?d qb:codeList ?list ."
_DIFFER = f"{_DIMENSION} ?o ?d ?mine . ?other ?d ?theirs . FILTER (!COALESCE(?mine = ?theirs, false))"


def _not_one(kind, link):
    several = f"?x {link} ?one, ?another . FILTER (?one != ?another)"
    return f"?x a {kind} . FILTER (NOT EXISTS {{ ?x {link} [] }} || EXISTS {{ {several} }})"


def _outside_hierarchy(step):
    return f"FILTER NOT EXISTS {{ ?list qb:hierarchyRoot/({step})* ?code }}"


CONSTRAINTS = {
    1: _not_one("qb:Observation", "qb:dataSet"),
    2: _not_one("qb:DataSet", "qb:structure"),
    3: f"?dsd a qb:DataStructureDefinition . FILTER NOT EXISTS {{ {_MEASURE} }}",
    4: "?d a qb:DimensionProperty . FILTER NOT EXISTS { ?d rdfs:range [] }",
    5: "?d a qb:DimensionProperty ; rdfs:range skos:Concept . FILTER NOT EXISTS { ?d qb:codeList [] }",
    6: """?dsd qb:component [ qb:componentRequired false ; qb:componentProperty ?p ] .
        FILTER NOT EXISTS { ?p a qb:AttributeProperty }""",
    7: "?key a qb:SliceKey . FILTER NOT EXISTS { [ a qb:DataStructureDefinition ] qb:sliceKey ?key }",
    8: f"?dsd qb:sliceKey [ a qb:SliceKey ; qb:componentProperty ?p ] . FILTER NOT EXISTS {{ ?dsd {_USES} ?p }}",
    9: _not_one("qb:Slice", "qb:sliceStructure"),
    10: "?slice qb:sliceStructure/qb:componentProperty ?d . FILTER NOT EXISTS { ?slice ?d [] }",
    11: f"{_OBSERVED} {_DIMENSION} FILTER NOT EXISTS {{ ?o ?d [] }}",
    12: f"{_OBSERVED} ?other qb:dataSet ?set . FILTER (?o != ?other) FILTER NOT EXISTS {{ {_DIFFER} }}",
    13: f"""{_OBSERVED} ?dsd qb:component [ qb:componentRequired true ; qb:componentProperty ?p ] .
        FILTER NOT EXISTS {{ ?o ?p [] }}""",
    14: f"{_OBSERVED} {_MEASURE} FILTER NOT EXISTS {{ {_BY_MEASURE} }} FILTER NOT EXISTS {{ ?o ?m [] }}",
    15: f"{_OBSERVED} {_BY_MEASURE} ?o qb:measureType ?m . FILTER NOT EXISTS {{ ?o ?m [] }}",
    16: f"{_OBSERVED} {_BY_MEASURE} {_MEASURE} ?o qb:measureType ?stated ; ?m [] . FILTER (?m != ?stated)",
    17: f"""{_OBSERVED} {_BY_MEASURE} {_MEASURE} FILTER NOT EXISTS {{
        ?other qb:dataSet ?set ; qb:measureType ?m .
        FILTER NOT EXISTS {{ {_DIFFER} FILTER (?d != qb:measureType) }} }}""",
    18: "?set qb:slice/qb:observation ?o . FILTER NOT EXISTS { ?o qb:dataSet ?set }",
    19: f"""{_CODED} FILTER (
        (EXISTS {{ ?list a skos:ConceptScheme }} && NOT EXISTS {{ ?code a skos:Concept ; skos:inScheme ?list }}) ||
        (EXISTS {{ ?list a skos:Collection }} && NOT EXISTS {{ ?code a skos:Concept . ?list skos:member+ ?code }}))""",
}

_LEXICAL_FORMS = {
    "integer": lambda text: re.fullmatch(r"[+-]?\d+", text),
    "decimal": lambda text: re.fullmatch(r"[+-]?[\d.]+", text) and Decimal(text).is_finite(),
    "boolean": lambda text: text in ("true", "false", "1", "0"),
    "date": lambda text: date.fromisoformat(text[:10]),
    "dateTime": lambda text: text[10:11] == "T" and datetime.fromisoformat(text),
}


def _is_ill_typed(term):
    check = isinstance(term, ox.Literal) and _LEXICAL_FORMS.get(term.datatype.value.removeprefix(cubes.XSD))
    try:
        return bool(check) and not check(term.value)
    except (ValueError, ArithmeticError):
        return True


def _hierarchy_constraints(store):
    """20 and 21 are templates, filled in with each hierarchy's parent-child property or its inverse."""
    for number, path, mark in ((20, "", ""), (21, "/owl:inverseOf", "^")):
        query = f"SELECT * {{ ?list a qb:HierarchicalCodeList ; qb:parentChildProperty{path} ?p FILTER isIRI(?p) }}"
        for found in store.query(cubes.PREFIXES + query):
            yield number, f"{_CODED} FILTER (?list = {found['list']}) {_outside_hierarchy(mark + str(found['p']))}"


def violations(graph, damage=None):
    """The numbers of the constraints that the graph breaks, after the update `damage`. 0 is an ill-typed literal."""
    store = cubes.store(graph)
    for update in [damage, *NORMALISATION] if damage else NORMALISATION:
        store.update(cubes.PREFIXES + update)
    patterns = [*CONSTRAINTS.items(), *_hierarchy_constraints(store)]
    broken = {number for number, pattern in patterns if store.query(f"{cubes.PREFIXES} ASK {{ {pattern} }}")}
    return broken | {0 for quad in store if _is_ill_typed(quad.object)}
