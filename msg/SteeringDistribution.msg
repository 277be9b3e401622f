# The predicted distribution of the tire angle for one camera frame.
# Angles are tire angles in radians, left positive (REP-103).
# Unless status is STATUS_OK, the arrays are empty and mean, variance, median and novelty are NaN.

uint8 STATUS_UNKNOWN=0
uint8 STATUS_OK=1
uint8 STATUS_BLACK=2                 # dark, with nothing to see
uint8 STATUS_SATURATED=3             # next to all white
uint8 STATUS_FROZEN=4                # the pixels of recent frames again, bit for bit
uint8 STATUS_UNDECODABLE=5           # empty, short, oversized or broken image data
uint8 STATUS_UNSUPPORTED_ENCODING=6
uint8 STATUS_WRONG_ASPECT_RATIO=7    # not the view that the model was trained on
uint8 STATUS_INFERENCE_FAILED=8      # the backend failed or returned no numbers
uint8 STATUS_SEVERAL_CAMERAS=9       # more than one camera publishes on the topic

std_msgs/Header header          # the image's own stamp and frame id
uint8 status

float64[] angles                # [rad] strictly increasing, unevenly spaced, new for each frame
float64[] density               # [1/rad] at each of the angles
float64[] cdf                   # probability of an angle at or below each of the angles

float64 mean                    # [rad]
float64 variance                # [rad^2]
float64 median                  # [rad]
PredictionInterval[] intervals  # by increasing level
SteeringMode[] modes            # by decreasing mass

float64 novelty                 # how odd the camera or the scene looks; 1.0 is the model's limit
float64 variance_limit          # [rad^2] the model's handover threshold for this mean

float64 steering_ratio          # steering-wheel angle / tire angle
string model_id
