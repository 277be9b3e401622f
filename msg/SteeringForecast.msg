# The tire angle that the road will ask for at a few distances ahead, for one camera frame.
# Angles are tire angles in radians, left positive (REP-103). All arrays have one length.
# Unless status is SteeringDistribution's STATUS_OK, they are empty.
# The errors at neighbouring distances are strongly correlated.

std_msgs/Header header  # as in the frame's SteeringDistribution
uint8 status            # likewise
string model_id         # likewise

float64[] distances     # [m] ahead along the path, increasing
float64[] mean          # [rad]
float64[] variance      # [rad^2]

float64 level           # the probability of the central interval
float64[] lower         # [rad]
float64[] upper         # [rad]

float64 wheelbase       # [m] the curvature is tan(angle) / wheelbase
