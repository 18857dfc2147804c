"""The optimisers, with their settings and checkpoints, and the verification of what they find."""
