# What driving in the simulator changes, on top of vehicle.yaml.
/**/supervisor:
  ros__parameters:
    speed_topic: odom

/**/controller:
  ros__parameters:
    speed_topic: odom
    max_acceleration: 2.0
