"""Read recordings, and turn them into the frames and labels that a model learns from."""
