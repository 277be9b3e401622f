"""Train the shipped base networks anew. See `make bases`."""

import argparse
from pathlib import Path

from icnlm_ros.training.network.base.store import build_shipped
from icnlm_ros.training.network.cluster import join_cluster

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    with join_cluster("auto") as cluster:
        build_shipped(given.out, given.seed, cluster)
