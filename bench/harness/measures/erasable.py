from ..assent import run_assent
from ..bench import Bench
from ..process import require_equal, wait_until
from ..workload import EVENTS, EVENTS_A_PERSON, OBSERVATIONS, PURPOSES, empty_log
from .links import withdrawal_windows

# With the default delay nothing would be trimmed within a run.
ERASABLE = {
    "service.erasable_log": "true",
    "service.erasure_secret": '"a-secret-for-the-benchmark"',
    "service.erasure_delay": '"20s"',
}


def erasable(bench: Bench) -> None:
    """a rebuild from the archive of an erasable log, and its withdrawals, beside the same with a plain log"""
    # Not the kept log, which this would trim.
    prefix, events, table = empty_log(bench, PURPOSES), bench.scaled(EVENTS), bench.scratch / "erasable.csv"
    sizes = {"events": events, "people": events // EVENTS_A_PERSON, "observations": bench.scaled(OBSERVATIONS)}
    digest = bench.tool("generate", topic=f"{prefix}.consents", table=table, **sizes)["digest"]

    def rebuild(name: str, settings: dict[str, str]) -> None:
        for _ in bench.repeats:
            with run_assent(bench, prefix, {}, settings=settings) as assent:
                require_equal("events that Assent had read when ready", assent.events_read(), events)
                bench.results.add(f"erasable.{name}.rebuild.s", assent.child.terminate().seconds)

    rebuild("without", {})
    with run_assent(bench, prefix, {}, settings=ERASABLE) as assent:
        wait_until(lambda: bench.broker.count(f"{prefix}.consents") <= bench.options.partitions, "the trim", pause=0.5)
        assent.child.terminate()
    rebuild("with", ERASABLE)
    with run_assent(bench, prefix, {"customers": table}, resume=True, settings=ERASABLE) as assent:
        assent.publish("newsletter", "newsletter", "customers")
        bench.check_dataset("Assent", assent.topic("newsletter"), digest)
        assent.child.terminate()

    with (
        withdrawal_windows(bench, "erasable.without") as plain,
        withdrawal_windows(bench, "erasable.with", settings=ERASABLE) as archived,
    ):
        for _ in bench.repeats:
            plain()
            archived()
