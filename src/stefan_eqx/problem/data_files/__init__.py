"""This package reads the data files that a problem file names.

`loader` opens a file and converts it to the problem's units and times, and `summary` records how
it was understood. `tables` makes tables and profiles of such files, and `measurement_files` makes
readings: `probes` merges the files, and `binning` averages a long log without its `spikes`.
"""
