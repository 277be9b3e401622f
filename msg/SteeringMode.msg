# One distinct steering option: a peak of the density.

float64 angle  # [rad] tire angle at the peak, left positive
float64 mass   # probability between the valleys on either side; a frame's modes sum to 1
