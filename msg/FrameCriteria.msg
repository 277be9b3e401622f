# What the supervisor holds the frames against, so that the controller steers by none that it
# rejects. It is sent with each speed_limit.

float64 novelty_limit  # the supervisor's parameter
float64 max_input_age  # [s] likewise
bool camera_trusted    # false while a moving car's picture stands still, or sources take turns
