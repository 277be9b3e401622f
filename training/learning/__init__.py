"""How one model's networks learn: from which start, and on which mix of frames."""
