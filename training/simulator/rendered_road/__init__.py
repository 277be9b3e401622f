"""A road that can be driven, rendered from any pose, with faults that grow."""
