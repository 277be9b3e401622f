"""The base networks, which have learned from rendered roads alone, and the views that they take."""
