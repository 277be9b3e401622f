"""Train the shipped base networks anew, side by side. See `make bases`."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from icnlm_ros.training.common.workers import count_cores
from icnlm_ros.training.data.synthetic.views import SHIPPED
from icnlm_ros.training.network.base.store import build_shipped
from icnlm_ros.training.network.cluster import join_cluster


def build(name: str, folder: Path, seed: int) -> None:
    with join_cluster("auto") as cluster:
        build_shipped(name, folder, seed, cluster)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    with ProcessPoolExecutor(count_cores(), multiprocessing.get_context("spawn")) as pool:
        for job in [pool.submit(build, name, given.out, given.seed) for name in SHIPPED]:
            job.result()
