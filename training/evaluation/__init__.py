"""Running a model on recorded drives, and the report. Angles are wheel degrees."""
