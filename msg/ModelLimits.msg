# What the model knows of its vehicle, for a supervisor that is told the speed.
# It is sent once for each model, and is transient-local. 0 means unknown.

string model_id         # as in SteeringDistribution
float64 blind_variance  # [rad^2] of the tire angle, for a network that sees nothing
float64 lateral_limit   # [m/s^2] the highest standard deviation of lateral acceleration
float64 wheelbase       # [m]
