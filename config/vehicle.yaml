# Every parameter of the nodes, at its default. Copy this file and pass it as params_file:=
/**/perception:
  ros__parameters:
    model: ""                       # the model folder
    backend: auto                   # auto, tensorrt (never falls back) or onnxruntime
    precision: fp32                 # of the TensorRT engine: fp32 or fp16
    autostart: true                 # false waits for a lifecycle manager
    image_transport: auto           # raw, compressed, or auto: the one that delivers
    image_reliability: auto         # best_effort, reliable, or auto: the camera's
    image_encoding: ""              # what raw images hold, if their own label is wrong or vague
    steering_ratio: 0.0             # wheel angle / tire angle; 0 takes the model's
    interval_levels: [0.5, 0.9, 0.95, 0.99]
    frozen_repeats: 3               # exact repeats that mean a frozen camera; 0 is never
    roi: [0.0, 1.0, 0.0, 1.0]       # the model's view in a frame: top, bottom, left, right
    check_camera_info: true         # a lens other than the model's is a camera fault
    vehicle_frame: base_link        # of ~/paths: on the road, below the rear axle

/**/supervisor:
  ros__parameters:
    trigger_time: 0.3               # [s] of high variance or novelty before a request
    fault_trigger_time: 0.15        # [s] of bad or late frames before a request
    release_time: 1.0               # [s] without a doubt before it counts as cleared
    urgent_time: 3.0                # [s] from a request to its becoming urgent
    input_timeout: 0.35             # [s] without a distribution that mean lost input
    max_input_age: 0.25             # [s] from exposure to arrival that make a frame late
    latch: true                     # hold a request until ~/acknowledge
    variance_limit: 0.0             # [rad^2] of the tire angle; 0 takes the model's
    novelty_limit: 1.0              # 1 is the model's
    lateral_limit: 1.0              # [m/s^2] standard deviation; it needs speed_topic
    wheelbase: 2.7                  # [m] for the lateral acceleration
    fallback_speed: 30.0            # [m/s] assumed while the speed is missing or stale
    speed_topic: ""                 # TwistStamped, Odometry or VelocityReport; empty is none
    speed_timeout: 0.5              # [s] without a speed that make it stale

/**/monitor:                        # runs only with the launch argument monitor:=
  ros__parameters:
    steering_topic: true_angle      # the measured steering, as TOPIC or TOPIC:FIELD
    angle_unit: ""                  # if its type does not say: wheel-deg, tire-rad, normalized...
    positive: ""                    # likewise: left or right
    full_lock: 0.0                  # [deg] of the tire at a normalized value of 1
    steering_ratio: 0.0             # wheel angle / tire angle; 0 takes perception's
    engaged_topic: ""               # Bool or ControlModeReport: the network steers; empty is none
    speed_topic: ""                 # TwistStamped, Odometry or VelocityReport; empty is none
    min_speed: 1.0                  # [m/s] under which the car counts as standing
    window: 60.0                    # [s] of driving that are judged
    bias_limit: 0.002               # [rad] of the tire angle that are tolerated
    least_coverage: 0.8             # of the 90% interval
