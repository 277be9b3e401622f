"""Drives as a stream of messages, for the player and for bags."""
