# The car's speed, from a node that knows it at first hand, for the nodes that do not.

uint8 SOURCE_UNKNOWN=0
uint8 SOURCE_MEASURED=1   # by the sender's speed_topic
uint8 SOURCE_COMMANDED=2  # by the controller, while it moves a car with no measured speed

std_msgs/Header header  # when the car had this speed
uint8 source
float64 speed           # [m/s] negative in reverse; NaN if the sensor gave no number
