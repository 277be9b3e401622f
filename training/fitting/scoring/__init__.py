"""Scores of predictive distributions, frame by frame and with error bars."""
