"""Reading a network that was made elsewhere, and giving it the model folder's interface."""
