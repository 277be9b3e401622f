"""Score predictive distributions frame by frame, and summarise the scores with error bars."""
