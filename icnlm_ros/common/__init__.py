"""Helpers that all other folders use: units, message fields, safe writing and resources."""
