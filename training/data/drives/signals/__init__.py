"""Cleaning a drive's logged signals, and converting them to steering angles."""
