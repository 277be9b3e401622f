"""Offline work: drives, training, posterior inference and evaluation."""
