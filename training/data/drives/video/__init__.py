"""Decoding compressed video so that a lost frame never shifts the others' labels."""
