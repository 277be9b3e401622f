"""The base networks, which have learned from rendered roads alone."""
