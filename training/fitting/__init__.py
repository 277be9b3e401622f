"""Fitting all that surrounds the network: the margin, the head, the checks and the limits."""
