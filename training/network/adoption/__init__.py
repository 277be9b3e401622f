"""Reading a foreign network, one made elsewhere, and giving it the model folder's interface.

The errors raised here do not name the network's file. The caller puts its name in front.
"""
