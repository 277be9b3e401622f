"""Compressed video, decoded so that no frame takes the place of another."""
