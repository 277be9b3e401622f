"""PilotNet in torch. Its layers, batches, optimisation and export."""
