"""Rounds of overlapping faults under traffic. After each round the datasets must settle, and equal the model."""

import statistics
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from random import Random

from faults.catalogue import CATALOGUE, Scene, Victim
from faults.traffic import SURVEY, Traffic

LATEST_START = 3  # seconds into a round
LARGE = "survey"


@dataclass
class Tally:
    faults: Counter = field(default_factory=Counter)
    rounds: int = 0
    large_builds: int = 0
    during_large_build: int = 0
    takeovers: list = field(default_factory=list)


class Harness:
    def __init__(self, world, seed, crowd, overlap=5):
        self.world, self.seed, self.overlap = world, seed, overlap
        self.rng = Random(seed)
        self.traffic = Traffic(world, self._fork(), crowd)
        self.tally = Tally()
        self._deck = []
        self._large_is_live = False
        self._began = time.monotonic()

    def _fork(self):
        return Random(self.rng.random())

    def run(self, faults):
        """Deals the catalogue in shuffled decks, so `len(CATALOGUE)` faults are every one of them."""
        world = self.world
        self.traffic.begin()
        for instance in world.instances[:2]:
            instance.start()
        world.request("newsletter")
        world.request("ads", "rows", purpose="ads")
        world.verify()
        while self.tally.faults.total() < faults:
            self._round()

    def _deal(self):
        """The next faults of the deck that can happen together, each with its victim."""
        self._deck = self._deck or self.rng.sample(CATALOGUE, len(CATALOGUE))
        running = [instance for instance in self.world.instances if instance.running]
        free = self.rng.sample(self.world.instances, len(self.world.instances))
        survivor = self.rng.choice(running)
        fits = {
            Victim.RUNNING: lambda instance: instance in running,
            Victim.SPARE: lambda instance: instance in running and instance is not survivor,
            Victim.ABSENT: lambda instance: instance not in running,
        }
        hand, claimed = [], set()
        # Faults that need an instance go first, since instances are what a round runs out of.
        for fault in sorted(self._deck, key=lambda fault: fault.victim is Victim.NONE):
            victim = None if fault.victim is Victim.NONE else next(filter(fits[fault.victim], free), None)
            if len(hand) == self.overlap or claimed & fault.claims or (victim is None) != (fault.victim is Victim.NONE):
                continue
            hand.append((fault, victim))
            claimed |= fault.claims
            free = [instance for instance in free if instance is not victim]
            self._deck.remove(fault)
        if not hand:  # one instance is left and only faults that need two, or the reverse
            self._deck += self.rng.sample(CATALOGUE, len(CATALOGUE))
            return self._deal()
        return hand

    def _round(self):
        hand = [
            (fault, Scene(self.world, self._fork(), victim, self.tally.takeovers)) for fault, victim in self._deal()
        ]
        self.tally.rounds += 1
        self._say(f"round {self.tally.rounds}")
        with self.traffic.flowing(), ThreadPoolExecutor(len(hand)) as pool:
            latest = self._change_requests()
            acts = [
                pool.submit(self._act, fault, scene, self.rng.uniform(0, latest))
                for fault, scene in hand
                if not fault.after_traffic
            ]
            time.sleep(self.rng.uniform(0, LATEST_START))
            if self.rng.random() < 0.3:
                self.traffic.revise(self._fork())
            for act in acts:
                act.result()
            time.sleep(self.rng.uniform(0.5, 2))
        for fault, scene in hand:
            if fault.after_traffic:
                self._act(fault, scene, 0)
        try:
            self.world.verify()
        finally:
            self._check_processes()

    def _change_requests(self):
        """Every other round starts a large build. Returns how late the faults may start."""
        world = self.world
        if self.rng.random() < 0.2:
            world.request("ads", "rows", purpose=self.rng.choice(["ads", "newsletter"]))
        self._large_is_live = not self._large_is_live
        if not self._large_is_live:
            world.cancel(LARGE)
            return LATEST_START
        world.request(LARGE, "crowd", **SURVEY)
        self.tally.large_builds += 1
        return 0.5

    def _act(self, fault, scene, delay):
        time.sleep(delay)
        self.tally.faults[fault.name] += 1
        self.tally.during_large_build += self._is_building()
        self._say(f"  {fault.name}" + (f": {scene.instance.folder.name}" if scene.instance else ""))
        fault.act(scene)

    def _is_building(self):
        if not self._large_is_live:
            return False
        offset, manifests = self.world.checker.requests[LARGE][-1].offset, self.world.space.manifests(LARGE)
        return not manifests or any(m["request_offset"] < offset or m["state"] == "BUILDING" for m in manifests)

    def _check_processes(self):
        for instance in self.world.instances:
            status = instance.process and instance.process.poll()
            assert status in (None, 0, -9), f"{instance.folder.name} exited with {status}:\n{instance.log[-3000:]}"

    def _say(self, text):
        print(f"{time.strftime('%H:%M:%S')} {text}", flush=True)

    def summary(self):
        tally, checker = self.tally, self.world.checker
        takeovers = tally.takeovers or [0]
        figures = {
            "seed": self.seed,
            "seconds": round(time.monotonic() - self._began),
            "rounds": tally.rounds,
            "faults": tally.faults.total(),
            **{f"  {name}": count for name, count in sorted(tally.faults.items())},
            "full disks made with": next(iter(self.world.disks.values())).kind,
            "large builds": f"{tally.large_builds} of {len(self.traffic.crowd)} rows",
            "faults during one": tally.during_large_build,
            "takeovers": len(tally.takeovers),
            "seconds for one": f"median {statistics.median(takeovers):.1f}, longest {max(takeovers):.1f}",
            "consent events": checker.log.size,
            "policy revisions": len(checker.log.policies),
            **{f"{name} checked": count for name, count in sorted(checker.counts.items())},
            "panics logged": len(self.world.panics()),
            "violations": len(checker.violations),
        }
        return "\n".join(f"{name}: {value}" for name, value in figures.items())
