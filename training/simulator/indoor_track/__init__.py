"""A model car's taped track in a room. It shares no code with what teaches the base networks."""
