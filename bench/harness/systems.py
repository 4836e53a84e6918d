"""The stream processors that Assent is compared with."""

from .bench import Bench
from .flink import FLINK
from .peers import System
from .streams import STREAMS

SYSTEMS = [STREAMS, FLINK]


def chosen_systems(bench: Bench) -> list[System]:
    return [system for system in SYSTEMS if system.name in bench.options.peers]
