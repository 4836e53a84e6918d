"""The measures, in the order in which they run. docs/performance.md says what each includes."""

from collections.abc import Callable

from ..bench import Bench
from .build import build
from .conditions import conditions
from .erasable import erasable
from .fold import fold
from .large import large
from .latency import latency
from .links import links
from .publish import memory, publish
from .read_back import handover, read_back
from .scaling import datasets, expiry, one_person, threads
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
    "threads": threads,
    "sources": sources,
    "revisions": revisions,
    "service": service,
    "read-back": read_back,
    "handover": handover,
    "large": large,
}
# These take long and need much disk, and run only when they are named.
ON_REQUEST = ["large"]
