"""Layers and any number of fronts, by implicit finite volumes with the enthalpy as the unknown."""
