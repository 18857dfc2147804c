"""This package builds the study's tables and writes them.

`table` is a table's structure and its formats. `setup` builds the tables of what went into the
runs, and `scores` those of what came out. `files` picks the builder for an item of the catalogue.
"""
