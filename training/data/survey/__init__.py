"""What recordings tell of their camera: its lens, and where the car heads in its frames."""
