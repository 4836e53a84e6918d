import time

from ..assent import Assent, run_assent
from ..bench import Bench
from ..workload import topic_log

CHECK = "/v1/check?policy=shop&purpose=newsletter&subject="
CONNECTIONS = 16


def service(bench: Bench) -> None:
    """restart to ready, HTTP checks and idle CPU, with the 10M events and the 1M-row dataset"""
    log = topic_log(bench)
    tables = {"customers": log.table}
    with run_assent(bench, log.source, tables) as assent:
        request = {"newsletter": assent.request("newsletter", "newsletter", "customers")}
        assent.await_state(request)
        former = assent.instances()
        _checks(bench, assent, log.people, "service.unmerged")
        assent.await_merge()
        assent.child.terminate()
    for _ in bench.repeats:
        with run_assent(bench, log.source, tables, resume=True) as assent:
            bench.results.add("service.restart.ready.s", assent.child.age())
            assent.await_state(request, ignoring=former)
            bench.results.add("service.restart.dataset.s", assent.child.age())
            former |= assent.instances()
            _checks(bench, assent, log.people, "service")
            _idle(bench, assent)
            bench.results.add("service.peak.MiB", assent.child.terminate().peak_mib)
    bench.check_dataset("Assent", assent.topic("newsletter"), log.digest)


def _checks(bench: Bench, assent: Assent, people: int, name: str) -> None:
    load = {"connections": CONNECTIONS, "seconds": bench.options.seconds / 3}
    found = bench.tool("http", address=assent.address, target=CHECK, people=people, **load)
    bench.results.add(f"{name}.http.checks-a-second", found["rate"])
    bench.results.add(f"{name}.http.p50.ms", found["p50"])
    bench.results.add(f"{name}.http.p99.ms", found["p99"])


def _idle(bench: Bench, assent: Assent) -> None:
    seconds, before = bench.options.seconds / 2, assent.child.cpu_seconds()
    time.sleep(seconds)
    bench.results.add("service.idle.cpu.percent", 100 * (assent.child.cpu_seconds() - before) / seconds)
