"""This package models what was observed: the probes, the residuals, and their noise."""
