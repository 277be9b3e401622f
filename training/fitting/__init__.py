"""What is fitted around the network: the margin, the head, novelty and the limits."""
