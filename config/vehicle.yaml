# Every parameter of the nodes, at its default. Copy it, and pass it as params_file:=

/**/perception:
  ros__parameters:
    # The model folder.
    model: ""
    # What runs the network. With auto it is TensorRT if that can run. One of: auto, tensorrt,
    # onnxruntime.
    backend: auto
    # The precision of the TensorRT engine. One of: fp32, fp16.
    precision: fp32
    # Start at once. With false, the node waits for a lifecycle manager.
    autostart: true
    # Read `image` or `image/compressed`. With auto it reads the one that delivers frames, and
    # prefers raw. One of: auto, raw, compressed.
    image_transport: auto
    # The QoS of the subscription. With auto it matches the camera's. One of: auto, best_effort,
    # reliable.
    image_reliability: auto
    # The true encoding of raw images, if their label is wrong or vague.
    image_encoding: ""
    # The steering-wheel angle divided by the tire angle. 0 takes the model's.
    steering_ratio: 0.0
    # The probability of each published interval.
    interval_levels: [0.5, 0.9, 0.95, 0.99]
    # The camera counts as frozen after so many exact repeats of earlier frames. 0 means never.
    frozen_repeats: 3
    # The part of each frame that the model is given: its top, bottom, left and right edge.
    roi: [0.0, 1.0, 0.0, 1.0]
    # Report a camera fault if camera_info does not match the model's lens.
    check_camera_info: true
    # The frame of predicted_path and ~/paths. It lies on the road, below the middle of the rear
    # axle.
    vehicle_frame: base_link

/**/supervisor:
  ros__parameters:
    # Seconds of high variance or novelty that bring a handover. The model's limits are set for the
    # default.
    trigger_time: 0.3
    # Seconds of bad or late frames that bring a handover.
    fault_trigger_time: 0.15
    # Seconds without a cause before it counts as cleared.
    release_time: 1.0
    # Seconds until a handover request becomes urgent.
    urgent_time: 3.0
    # Seconds without a distribution that bring a handover. Keep it over 2 frame periods. On Fast
    # DDS, keep it over one frame period plus 0.35 s.
    input_timeout: 0.5
    # Seconds from a frame's stamp to its distribution's arrival, beyond which it is late.
    max_input_age: 0.25
    # Keep a request until ~/acknowledge is called. With false, it ends when its causes clear.
    latch: true
    # The highest variance of the tire angle, in rad^2. 0 takes the model's.
    variance_limit: 0.0
    # The highest novelty. 1 is the model's own limit.
    novelty_limit: 1.0
    # The highest standard deviation of lateral acceleration, in m/s^2. 0 takes the model's.
    lateral_limit: 0.0
    # The distance between the axles, in metres. 0 takes the model's, or else 2.7.
    wheelbase: 0.0
    # The least speed in m/s to assume while the measured one is missing.
    fallback_speed: 30.0
    # The lateral acceleration in a bend that speed_limit allows, in m/s^2.
    bend_limit: 3.0
    # The measured speed in m/s: a number, a twist, an Odometry, Autoware's VelocityReport or
    # TOPIC:FIELD. Empty takes it from whichever of the supervisor, the controller and the monitor
    # has one.
    speed_topic: ""
    # Seconds from a speed's stamp until it is too old.
    speed_timeout: 0.5
    # With latch: the folder in which a request is kept for a restart. Empty means /dev/shm.
    state_folder: ""

/**/monitor:
  ros__parameters:
    # The measured steering, as TOPIC or TOPIC:FIELD.
    steering_topic: true_angle
    # The unit of that steering, if its message type does not define one. One of: wheel-deg, wheel-
    # rad, tire-deg, tire-rad, normalized.
    angle_unit: ""
    # The side to which a positive value steers, if the type does not define it. One of: left,
    # right.
    positive: ""
    # The tire angle in degrees at a normalized value of 1.
    full_lock: 0.0
    # The steering-wheel angle divided by the tire angle. 0 takes perception's.
    steering_ratio: 0.0
    # The topic that says whether the network steers: a Bool, Autoware's ControlModeReport or
    # TOPIC:FIELD. Empty means none.
    engaged_topic: ""
    # The measured speed in m/s: a number, a twist, an Odometry, Autoware's VelocityReport or
    # TOPIC:FIELD. Empty takes it from whichever of the supervisor, the controller and the monitor
    # has one.
    speed_topic: ""
    # The speed in m/s below which the car counts as standing.
    min_speed: 1.0
    # The seconds of recent driving that are judged.
    window: 60.0
    # Warn if the driver's tire angle differs from the predictions by more than this on average, in
    # rad.
    bias_limit: 0.002
    # Warn if the 90% intervals hold less than this share of the driver's angles.
    least_coverage: 0.8

/**/controller:
  ros__parameters:
    # The type of the command. One of: ackermann, twist, twist_stamped, autoware.
    message: twist_stamped
    # The speed to drive at, in m/s. With target_speed_topic it is the highest, or 0 for no limit.
    # It can be set while the node runs.
    speed: 0.0
    # The distance between the axles, in metres. 0 takes the model's, and a model that is over 25%
    # off is refused.
    wheelbase: 0.0
    # The largest angle to either side, in radians at the tire.
    max_angle: 0.5
    # The fastest change of the tire angle, in rad/s. 0 takes 1.35 divided by the wheelbase, which
    # is 0.5 for a car.
    max_angle_rate: 0.0
    # In m/s^2. It limits the speed in a bend, and the angle until the car has slowed.
    max_lateral_acceleration: 6.0
    # In m/s^2.
    max_acceleration: 1.0
    # In m/s^2. Every stop brakes so hard.
    max_deceleration: 4.0
    # Seconds from the stamp of an input's last message until a stop. On Fast DDS, keep it over one
    # frame period plus 0.35 s.
    timeout: 0.5
    # Seconds after engaging within which a car with a measured speed must drive off. 0 takes 3, or
    # 60 for autoware, whose gate holds the car at first.
    start_timeout: 0.0
    # Keep under the supervisor's speed_limit.
    obey_speed_limit: true
    # A driver is on board. A handover then brakes only once it is urgent, and disengaging lets go
    # at once, with no stop.
    safety_driver: false
    # Engage also if training found the model not fit to steer.
    allow_unfit: false
    # The speed to drive at, in m/s: a Float64, a twist, or TOPIC:FIELD. Empty means none.
    target_speed_topic: ""
    # The measured speed in m/s: a number, a twist, an Odometry, Autoware's VelocityReport or
    # TOPIC:FIELD. Empty takes it from whichever of the supervisor, the controller and the monitor
    # has one.
    speed_topic: ""
    # A switch that must keep coming, and be on: a Bool, or TOPIC:FIELD such as joy:buttons.5 or the
    # trigger joy:axes.5. Any other number needs a threshold, as in pedal:data>0.5. Empty means
    # none.
    deadman_topic: ""
    # A switch of the same forms that disengages unless it is off. Empty means none.
    override_topic: ""
    # A switch of the same forms. Each press acknowledges a handover and engages. Empty means none.
    engage_topic: ""
    # The frame of the command.
    vehicle_frame: base_link
