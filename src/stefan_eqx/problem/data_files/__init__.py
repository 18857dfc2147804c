"""This package reads the data files that a problem file names.

`loader` opens a file, converts it to the problem's units and times, and has `plausibility`
question it. It makes tables and profiles of such files, and `measurement_files` makes readings.
`summaries` records how each file was understood.
`merging` joins those of several files, and averages a long log without its `spikes`.
"""
