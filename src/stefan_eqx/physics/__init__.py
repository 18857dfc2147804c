"""The conditions that a solution must meet, and the points at which they are tested."""
