# The parameters for an F1TENTH car with its stock servo, mux and gamepad. Pass it as params_file:=
# Whatever is not listed here has the default that vehicle.yaml shows.

/**/supervisor:
  ros__parameters:
    # The stock odometry has the wrong sign. The controller shares this speed.
    speed_topic: odom:-twist.twist.linear.x
    # [m/s] assumed while the odometry is missing
    fallback_speed: 5.0

/**/controller:
  ros__parameters:
    # [m/s] a walking pace; change it with `ros2 param set /controller speed 1.0`
    speed: 0.5
    # [rad at the tire] the stock servo's limit on its shorter side
    max_angle: 0.26
    # RB must be held. While it is, the stock joy_teleop also stops overriding /drive in the mux.
    deadman_topic: joy:buttons.5
    # This is A with the gamepad's switch on D. It acknowledges a handover and engages.
    engage_topic: joy:buttons.1
