"""Repeat the paper's study, with its rival models and with other heads on our own network."""
