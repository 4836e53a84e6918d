"""A long run of the fault harness, on a broker of its own.

    PYTHONPATH=tests .local/venv/bin/python -m faults --faults 200 --seed 1

ASSENT_BIN names the binary (target/debug/assent).
"""

import argparse
import shutil
import signal
import tempfile
from pathlib import Path

from faults.harness import Harness
from faults.world import World, own_broker


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=200, help="stop after at least this many")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--crowd", type=int, default=30_000, help="rows of the large dataset")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    folder = Path(tempfile.mkdtemp(prefix="assent-faults-"))
    print(f"Logs and the broker's data are in {folder}, and stay there if the run fails.")
    with own_broker(folder / "broker") as broker, World(broker, folder) as world:
        harness = Harness(world, options.seed, options.crowd)
        try:
            harness.run(options.faults)
        finally:
            print(harness.summary())
        assert not world.panics(), world.panics()
    shutil.rmtree(folder)


main()
