# The simulator's model car and its camera, for --config. Its frames have 160x120 pixels.
steering_ratio: 1
wheelbase: 0.2
camera_height: 0.18
horizon: 0.3
straight_ahead: 0.5
focal_length: 0.45
