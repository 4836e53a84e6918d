"""Consent events in Avro, written by fastavro from the published schema."""

import functools
import io
import json
from datetime import datetime

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form

from support.binary import ROOT


def consent_schema():
    return json.loads((ROOT / "schemas/consent-event.avsc").read_text())


@functools.cache
def _parsed():
    return fastavro.parse_schema(consent_schema())


@functools.cache
def _fingerprint():
    return bytes.fromhex(fingerprint(to_parsing_canonical_form(consent_schema()), "CRC-64-AVRO"))


def single_object(event):
    return b"\xc3\x01" + _fingerprint() + _body(event)


def confluent(event, schema_id):
    return b"\0" + schema_id.to_bytes(4) + _body(event)


def _body(event):
    times = {
        field: datetime.fromisoformat(event[field]) for field in ("registered_on", "valid_until") if field in event
    }
    body = io.BytesIO()
    fastavro.schemaless_writer(body, _parsed(), event | times)
    return body.getvalue()


def read(payload):
    """The event in either framing."""
    return fastavro.schemaless_reader(io.BytesIO(payload[5 if payload[0] == 0 else 10 :]), _parsed(), None)
