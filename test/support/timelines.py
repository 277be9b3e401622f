"""Frames at 20 Hz, and seeds for property tests."""

import numpy as np
from hypothesis import strategies as st

from icnlm_ros.training.frames.timeline import Timeline

seeds = st.integers(0, 10**6)


def timeline(frames, drives=1):
    return Timeline(np.arange(frames) * drives // frames, np.arange(frames) * 50_000_000)
