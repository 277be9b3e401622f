"""Render crude but varied roads with exact labels, as training data.

This package shares no code with ``simulator/rendered_road/``, which tests the trained networks.
"""
