"""This package finds the most probable parameters, from first guesses by Gauss-Newton steps."""
