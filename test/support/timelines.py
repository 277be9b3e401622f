"""Timelines and random series at 20 Hz, and seeds for property tests."""

import numpy as np
from hypothesis import strategies as st
from scipy.signal import lfilter

from icnlm_ros.training.data.frames.timeline import Timeline

seeds = st.integers(0, 10**6)


def timeline(frames, drives=1):
    return Timeline(np.arange(frames) * drives // frames, np.arange(frames) * 50_000_000)


def wander(random, count, seconds):
    """Return a standard normal AR(1) series at 20 Hz, with correlation exp(-lag / seconds)."""
    decay, noise = np.exp(-0.05 / seconds), random.standard_normal(count + 1)
    return lfilter([np.sqrt(1 - decay**2)], [1, -decay], noise[1:], zi=[decay * noise[0]])[0]
