"""The decision rule, written the plainest way. Times are milliseconds since the epoch."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

DAY = 86_400_000


@dataclass(frozen=True, slots=True)
class Revision:
    policy: str
    version: str
    effective_from: int
    purposes: frozenset
    requires_reconsent: bool
    validity_days: int | None

    @staticmethod
    def of(fields):
        return Revision(
            name(fields["policy"]),
            name(fields["version"]),
            millis(fields["effective_from"]),
            frozenset(map(name, fields["purposes"])),
            fields.get("requires_reconsent", True),
            fields.get("validity_days"),
        )


@dataclass(frozen=True, slots=True)
class Event:
    status: str
    at: int
    policy: str | None = None
    purpose: str | None = None
    version: str | None = None
    valid_until: int | None = None
    event_id: str | None = None

    @staticmethod
    def of(fields):
        names = (name(fields.get(field)) for field in ("policy", "purpose", "version"))
        until = millis(fields.get("valid_until"))
        return Event(
            fields["status"].strip().upper(), millis(fields["registered_on"]), *names, until, fields.get("event_id")
        )


def name(text):
    return text and text.strip().lower()


def millis(time):
    if isinstance(time, str):
        time = datetime.fromisoformat(time)
    return time and round(time.timestamp() * 1000)


def consents(events, revisions, policy, purpose, at):
    """May the person with these events be used for this purpose at this time?"""
    revisions = sorted((r for r in revisions if r.policy == policy), key=lambda revision: revision.effective_from)
    counting = _versions_that_count(revisions, purpose, at)
    if not counting:
        return False

    erased_up_to = max((event.at for event in events if event.status == "ERASED"), default=-math.inf)
    answers = []  # (time, end), where a no is an answer that has always ended
    first_times = {}
    for event in sorted(events, key=lambda event: event.at):
        if not erased_up_to < event.at <= at:
            continue
        if event.status == "WITHDRAWN":
            if event.policy in (None, policy) and event.purpose in (None, purpose):
                answers.append((event.at, -math.inf))
            continue
        version = event.version or _in_force(revisions, event.at)
        if (event.policy, event.purpose) != (policy, purpose):
            continue
        if event.status == "REFUSED":
            if version is None or any(r.version == version and r.effective_from <= at for r in revisions):
                answers.append((event.at, -math.inf))
            continue
        if version not in counting:
            continue
        if event.event_id is not None:
            event = replace(event, at=first_times.setdefault((event.event_id, version), event.at))
        answers.append((event.at, _end(event, counting[version])))

    _, end = max(answers, key=lambda answer: (answer[0], -answer[1]), default=(None, -math.inf))
    return at < end


def shown(events, revisions, policy, needs, at, collected=None):
    """The columns that a row shows, or None if it is out. `needs` gives each column's purposes, and None the row's."""
    times = [at] if collected is None else [at, collected]

    def has(purposes):
        return all(consents(events, revisions, policy, purpose, time) for purpose in purposes for time in times)

    return {column for column, purposes in needs.items() if column and has(purposes)} if has(needs[None]) else None


def _in_force(revisions, at):
    started = [revision.version for revision in revisions if revision.effective_from <= at]
    return started[-1] if started else None


def _versions_that_count(revisions, purpose, at):
    counting = {}
    for revision in reversed([revision for revision in revisions if revision.effective_from <= at]):
        if purpose not in revision.purposes:
            break
        counting[revision.version] = revision
        if revision.requires_reconsent:
            break
    return counting


def _end(grant, revision):
    if grant.valid_until is not None:
        return grant.valid_until
    return math.inf if revision.validity_days is None else grant.at + revision.validity_days * DAY
