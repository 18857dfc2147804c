"""This package turns unknown constants and functions into parameters with normal priors."""
