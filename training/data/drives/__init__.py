"""Recordings in the forms that people have them, each read as a Drive."""
