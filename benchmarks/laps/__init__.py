"""Lane keeping in TORCS, a simulator that shares nothing with this project's renderers."""
