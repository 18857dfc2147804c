"""Priors, the probes' model, the fit to observations and its bands, over any forward solver."""
