"""The measures, in the order in which they run. docs/performance.md says what each includes."""

from collections.abc import Callable

from ..bench import Bench
from .build import build
from .conditions import conditions
from .erasable import erasable
from .fold import fold
from .latency import latency
from .links import links
from .publish import memory, publish
from .scaling import datasets, expiry, one_person
from .service import service
from .sources import revisions, sources

MEASURES: dict[str, Callable[[Bench], None]] = {
    "fold": fold,
    "publish": publish,
    "memory": memory,
    "latency": latency,
    "links": links,
    "conditions": conditions,
    "erasable": erasable,
    "build": build,
    "one-person": one_person,
    "expiry": expiry,
    "datasets": datasets,
    "sources": sources,
    "revisions": revisions,
    "service": service,
}
