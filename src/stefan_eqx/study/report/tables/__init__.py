"""This package builds the study's tables and writes them.

`table` is a table's structure and its formats. `setup`, `scores` and `summaries` build the kinds of
table, and `files` picks the builder for an item of the catalogue.
"""
