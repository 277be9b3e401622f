"""Subscriptions that the nodes share: the camera, the speed, and fields of any message."""
