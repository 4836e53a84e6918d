"""A dataset with every kind of condition, and random people for it."""

from faults import model
from support import cubes, events

DAY = 86_400
START = 1_735_732_800  # noon on 1 January 2025
NEEDS = {None: ["newsletter", "profiling"], "phone": ["ads"], "city": ["ads", "research"]}
POLICIES = [
    events.policy(purposes=["newsletter", "profiling", "ads", "research"]),
    events.policy("v2", ["newsletter", "profiling", "ads", "research"], START + 2 * DAY),
]
DSD = f"""{cubes.PREFIXES}
    :dsd rr:tableName "clicks" ; ont:forPolicy "shop" ; ont:forPurpose "newsletter", "profiling" ;
        <urn:assent:vocabulary:collectedAt> "at" ;
        qb:component [ qb:dimension dct:identifier ; rr:template "{events.USER}{{id}}" ],
            [ qb:dimension :at ; rr:column "at" ; rr:datatype xsd:dateTime ], [ qb:measure :n ; rr:column "n" ],
            [ qb:attribute :phone ; rr:column "phone" ; ont:forPurpose "ads" ],
            [ qb:attribute :city ; rr:column "city" ] .
    :city ont:forPurpose "ads", "research" ."""


def click(person, at):
    return {"id": person, "at": events.rfc3339(at), "n": f"{person}-{at}", "phone": f"555-{person}", "city": "Cork"}


def random_clicks(rng, people):
    return [click(person, START + day * DAY + 7) for person in people for day in rng.sample(range(9), 3)]


def random_consents(rng, people):
    def any_event(person, purpose, status):
        at = START + rng.randrange(8) * DAY + 1
        ends = at + 2 * DAY if status == "GIVEN" and rng.random() < 0.05 else None
        return events.consent(person, status, at, ends, purpose=purpose)

    statuses = ["GIVEN"] * 3 + [rng.choice(["WITHDRAWN", "REFUSED"])]
    return [
        any_event(person, purpose, status)
        for person in people
        for purpose in POLICIES[0]["purposes"]
        for status in statuses
        if rng.random() < 0.7
    ]


def expected(clicks, consents):
    """For each row that is in, by its `n`: which of the columns with purposes it shows."""
    revisions, histories = [model.Revision.of(revision) for revision in POLICIES], {}
    for event in consents:
        histories.setdefault(event["subject"], []).append(model.Event.of(event))
    later = (START + 99 * DAY) * 1000
    shown = {
        row["n"]: model.shown(
            histories.get(str(row["id"]), []), revisions, "shop", NEEDS, later, model.millis(row["at"])
        )
        for row in clicks
    }
    return {n: columns for n, columns in shown.items() if columns is not None}


def found(rows):
    return {row["n"]: {column for column in ("phone", "city") if row.get(column)} for row in rows}
