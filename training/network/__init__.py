"""Build, train and export PilotNet with torch."""
