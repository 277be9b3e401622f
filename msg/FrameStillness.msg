# How long the camera has shown nothing new. Noise, or a clock in the picture, is nothing new.
# It is sent just after each SteeringDistribution whose status is STATUS_OK.
# A still picture is a fault only if the car moves meanwhile.

std_msgs/Header header  # the image's own stamp and frame id
float64 still_time      # [s] by the stamps, or 0 if under 0.25 s; 0 is no evidence of a frozen camera
