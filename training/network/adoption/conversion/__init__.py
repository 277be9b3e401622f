"""Rewriting a foreign graph so that the oldest supported backends can load it."""
