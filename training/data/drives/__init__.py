"""The recording formats, each of which is read as a Drive."""
