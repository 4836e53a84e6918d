"""The rule for links, written the plainest way: it gives the events that `model.consents` is to judge for a name."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

from faults.model import Event, millis


@dataclass(frozen=True, slots=True)
class Link:
    subject: str
    identifier: str
    at: int
    ends: bool
    verified: bool

    @staticmethod
    def of(fields):
        ends = fields.get("action") == "UNLINK"
        verified = fields.get("verified", False) and not ends
        return Link(fields["subject"], fields["identifier"], millis(fields["registered_on"]), ends, verified)


class Linked:
    def __init__(self, events, links):
        """`events` has a list for each name. All of them, and all links, are in the past."""
        self.events = events
        self.pairs = defaultdict(list)
        for link in links:
            if link.subject != link.identifier:
                self.pairs[link.subject, link.identifier].append(link)

    def history(self, name):
        own = [event for event in self.events.get(name, ()) if event.status != "GIVEN"]
        others = [
            Event("WITHDRAWN", event.at) if event.status == "ERASED" else event
            for other, events in self.events.items()
            for event in events
            if other != name and event.status != "GIVEN" and other in self._names_for_a_no(name, event.at)
        ]
        yeses = [
            replace(event, event_id=None)
            for other in _closure(
                {name}, [pair[::way] for pair in self.pairs if self._passes_yeses(pair) for way in (1, -1)]
            )
            for event in self.events.get(other, ())
            if event.status == "GIVEN" and event.at > self._shared_until(other)
        ]
        return own + others + yeses

    def _erased_until(self, name):
        return max((event.at for event in self.events.get(name, ()) if event.status == "ERASED"), default=-math.inf)

    def _periods(self, pair):
        """Each as (start, end). The subject's erasure ends a link as an UNLINK does."""
        erased = self._erased_until(pair[0])
        ends = [link.at for link in self.pairs[pair] if link.ends] + [erased]
        starts = defaultdict(list)
        for link in self.pairs[pair]:
            if not link.ends:
                starts[min((end for end in ends if end >= link.at), default=math.inf)].append(link.at)
        return [(min(times), end) for end, times in starts.items()]

    def _holds(self, pair, time):
        return any(time <= end for _, end in self._periods(pair))

    def _names_for_a_no(self, name, time):
        pairs = [pair for pair in self.pairs if self._holds(pair, time)]
        return _closure(_closure({name}, [pair[::-1] for pair in pairs]), pairs)

    def _others(self, pair):
        return [other for other in self.pairs if other[1] == pair[1] and other != pair]

    def _passes_yeses(self, pair):
        latest = max(self.pairs[pair], key=lambda link: (link.at, not link.verified))
        is_wiped = any(latest.at <= self._erased_until(name) for name in pair)
        return (
            latest.verified and not is_wiped and not any(self._holds(other, math.inf) for other in self._others(pair))
        )

    def _shared_until(self, identifier):
        ends = [
            end
            for pair in self.pairs
            if pair[1] == identifier
            for start, end in self._periods(pair)
            if any(second >= start for other in self._others(pair) for second, _ in self._periods(other))
        ]
        return max(ends, default=-math.inf)


def _closure(names, steps):
    while more := {to for start, to in steps if start in names} - names:
        names |= more
    return names
