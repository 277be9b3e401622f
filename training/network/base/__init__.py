"""Train, store and adapt the base networks, which learn from rendered roads alone."""
