"""What users hold: `solve`, its choice of a method, and a `Solution` that can be saved and loaded."""
