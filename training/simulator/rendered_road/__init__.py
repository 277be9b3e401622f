"""Render a drivable road from any pose, with camera faults that grow over time."""
