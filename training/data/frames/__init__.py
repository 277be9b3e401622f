"""Drives as decoded frames: cached, filtered, counted and split into folds."""
