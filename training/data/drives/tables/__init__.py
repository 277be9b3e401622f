"""A table of labels, beside images or a video."""
