"""The documented import path of ``run_node``, which copies of the example planner use."""

from icnlm_ros.nodes.process.runner import run_node

__all__ = ["run_node"]
