"""Events, tables and structure definitions for tests. Times are seconds since the epoch."""

import json
import os
import time
from datetime import UTC, datetime

USER = "http://data.example.com/user/"


def rfc3339(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def epoch(text):
    return datetime.fromisoformat(text).timestamp()


def policy(version="v1", purposes=("newsletter", "ads"), effective_from=1_735_689_600, **more):
    fields = {"version": version, "effective_from": rfc3339(effective_from), "purposes": list(purposes)}
    return {"policy": "shop"} | fields | more


def consent(subject, status, at=None, valid_until=None, **more):
    """About the shop's newsletter, unless told otherwise. A field that is None is left out."""
    event = {
        "subject": str(subject),
        "status": status,
        "policy": "shop",
        "purpose": "newsletter",
        "registered_on": rfc3339(time.time() if at is None else at),
        "valid_until": valid_until and rfc3339(valid_until),
    }
    return {field: value for field, value in (event | more).items() if value is not None}


def given(subject, **more):
    return consent(subject, "GIVEN", **more)


def withdrawn(subject, **more):
    return consent(subject, "WITHDRAWN", **more)


def erased(subject, **more):
    return consent(subject, "ERASED", policy=None, purpose=None, **more)


def link(subject, identifier, at=None, **more):
    fields = {"subject": str(subject), "identifier": identifier}
    return fields | {"registered_on": rfc3339(time.time() if at is None else at)} | more


def unlink(subject, identifier, **more):
    return link(subject, identifier, action="UNLINK", **more)


def dsd(table="customers", policy="shop", purpose="newsletter", mailbox="mailto:{email}"):
    return f"""
        @prefix dct:  <http://purl.org/dc/terms/> .
        @prefix foaf: <http://xmlns.com/foaf/0.1/> .
        @prefix ont:  <https://w3id.org/consent-mapping-jit#> .
        @prefix qb:   <http://purl.org/linked-data/cube#> .
        @prefix rr:   <http://www.w3.org/ns/r2rml#> .

        <http://data.example.com/dsd/{purpose}> a qb:DataStructureDefinition ;
            rr:tableName "{table}" ; ont:forPolicy "{policy}" ; ont:forPurpose "{purpose}" ;
            qb:component [ qb:dimension dct:identifier ], [ qb:measure foaf:mbox ] .
        dct:identifier rr:template "{USER}{{id}}" .
        foaf:mbox rr:template "{mailbox}" .
    """


def addresses(ids):
    return {str(id): f"user_{id}@example.org" for id in ids}


def write_table(path, emails):
    """Replaces a CSV table of `id` and `email` in one step."""
    draft = path.with_suffix(".draft")
    draft.write_text("id,email\n" + "".join(f"{id},{email}\n" for id, email in emails.items()))
    os.replace(draft, path)
    return path


def write_events(path, events):
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path
