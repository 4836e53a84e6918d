"""Looking at a source's rows through `assent build`."""

import pyoxigraph as ox

from support import binary, cubes

PERSON = '[ qb:dimension dct:identifier ; rr:column "id" ]'


def build(folder, location, columns=("email",), table='rr:tableName "t"', flags=(), subjects=(1, 2), **options):
    """The column at place N of `columns` becomes the measure `cN`."""
    measures = [f"[ qb:measure :c{n} ; rr:column {ox.Literal(column)} ]" for n, column in enumerate(columns)]
    (folder / "d.ttl").write_text(cubes.dsd(", ".join([PERSON, *measures]), table))
    inputs = [*cubes.consenting(folder, subjects), "--dsd", "d.ttl", "--source", f"t={location}"]
    return binary.run("build", *inputs, *flags, cwd=folder, **options)


def values(folder, location, **options):
    """Those of the first column, in the rows of the people who consent."""
    return {term.value for term in cubes.values(cubes.triples(build(folder, location, **options).stdout), "c0")}


def terms(folder, location, columns):
    """The text and the datatype of each column of a table with one row."""
    graph = cubes.triples(build(folder, location, columns).stdout)
    found = (term for n in range(len(columns)) for term in cubes.values(graph, f"c{n}"))
    return [(term.value, term.datatype.value.removeprefix(cubes.XSD)) for term in found]


def refusal(folder, location, **options):
    result = build(folder, location, check=False, **options)
    assert (result.returncode, result.stdout) == (1, "")
    assert not any(word in result.stderr for word in ("panicked", "secret", "p%40ss", "p@ss"))
    return result.stderr
