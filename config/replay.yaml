# What a replay changes, on top of vehicle.yaml.
/**/perception:
  ros__parameters:
    image_reliability: reliable  # no frame may be lost on the way

/**/supervisor:
  ros__parameters:
    use_sim_time: true           # the frames keep their recorded stamps
    latch: false                 # nobody is there to acknowledge
    speed_topic: ""              # the player shares the drive's speed
