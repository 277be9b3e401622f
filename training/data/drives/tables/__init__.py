"""Drives that are a table of labels beside images or a video."""
