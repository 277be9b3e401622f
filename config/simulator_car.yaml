# The simulator's car and camera, for --config. Its frames have 320x240 pixels.
steering_ratio: 15
wheelbase: 2.7
camera_height: 1.4
horizon: 0.45
focal_length: 1.1
