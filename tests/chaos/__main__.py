"""`python -m tests.chaos`: three workers on three real brokers, faults at random, and a count of what they cost."""

import argparse
import random
import shutil
import sys
import tempfile
from pathlib import Path

from deploy.broker import Cluster
from tests.chaos.storm import Storm

parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
parser.add_argument("--faults", type=int, default=50)
parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="Chooses the faults, not their timing.")
options = parser.parse_args()

folder = Path(tempfile.mkdtemp(prefix="tickcast-chaos-"))
print(f"Seed {options.seed}. If anything goes wrong, the logs stay in {folder}.", flush=True)
with Cluster(folder) as cluster:
    outcome = Storm(cluster.brokers, folder, options.seed).run(options.faults)
if outcome.is_clean:
    shutil.rmtree(folder)
print(*outcome.problems, outcome, sep="\n")
sys.exit(0 if outcome.is_clean else 1)
