"""Whether a drive's steering agrees with the motion in its pictures."""
