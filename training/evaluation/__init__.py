"""Scoring predictions against the true angle, and the report. Angles are wheel degrees."""
