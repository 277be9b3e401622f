"""PilotNet in torch. Only this package imports torch."""
