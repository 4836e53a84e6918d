"""The small worked examples in `tests/cases`, which are model-labelled."""

import csv
import io
import json

import pytest

from support import events
from support.binary import ROOT


class Case:
    def __init__(self, book, fields):
        self.fields = book["defaults"] | fields
        self.dsd = book["prefixes"] + book["dsds"][self.fields["dsd"]]

    def __getitem__(self, name):
        return self.fields[name]

    def get(self, name, default=None):
        return self.fields.get(name, default)

    def write(self, folder):
        """Writes its files, and returns the arguments of `assent build`."""
        (folder / "people.csv").write_text("\n".join(self["table"]) + "\n")
        (folder / "case.ttl").write_text(self.dsd)
        return [
            *("--dsd", folder / "case.ttl", "--source", f"people={folder / 'people.csv'}", "--as-of", self["as_of"]),
            *("--policies", events.write_events(folder / "policies.jsonl", self["policies"])),
            *("--consents", events.write_events(folder / "consents.jsonl", self["consents"])),
            *(("--links", events.write_events(folder / "links.jsonl", self["links"])) if self.get("links") else ()),
        ]

    def check_build(self, result):
        if result.returncode != 0 or "rows" not in self.fields:
            assert result.returncode != 0 and self["or_error"] in result.stderr, result.stderr
            return
        assert sorted(row["n"] for row in csv.DictReader(io.StringIO(result.stdout))) == self["rows"], result.stderr
        assert all(text in result.stdout for text in self.get("has", []))
        assert not any(text in result.stdout for text in self.get("lacks", []))


def load(name):
    book = json.loads((ROOT / "tests/cases" / name).read_text())
    return [Case(book, fields) for fields in book["cases"]]


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=[case["name"] for case in cases])
