"""Random rendered roads to learn from: crude, very varied, and with exact labels.

Nothing here is shared with ``rendering/``, whose road tests what a network has learned.
"""
