import pytest
import torch

from icnlm_ros.training.network import cluster


@pytest.mark.parametrize(
    ("cores", "given", "threads"),
    [(1, None, 1), (2, None, 1), (6, None, 3), (64, None, 4), (2, 5, 5)],
)
def test_half_of_the_cores_stay_free_unless_the_user_sets_threads(
    monkeypatch, cores, given, threads
):
    monkeypatch.setattr(cluster, "count_cores", lambda: cores)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if given:
        monkeypatch.setenv("OMP_NUM_THREADS", str(given))
    before = torch.get_num_threads()
    torch.set_num_threads(5)
    try:
        with cluster.join_cluster("cpu"):
            assert torch.get_num_threads() == threads
    finally:
        torch.set_num_threads(before)
