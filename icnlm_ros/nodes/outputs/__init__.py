"""The messages and publishers of the nodes."""
