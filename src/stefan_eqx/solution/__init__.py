"""What users hold: solving a problem, and a solution that can be saved and loaded."""
