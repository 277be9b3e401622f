# An equal-tailed interval of the tire angle.

float64 level  # probability that the angle lies inside, between 0 and 1
float64 lower  # [rad] left positive
float64 upper  # [rad] left positive
