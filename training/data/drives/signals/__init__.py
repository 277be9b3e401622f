"""From what a reader has found to labels: cleaning a signal, and converting it to an angle."""
