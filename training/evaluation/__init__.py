"""Run a model on recorded drives, and report on it. Angles are in steering-wheel degrees."""
