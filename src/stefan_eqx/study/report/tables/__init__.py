"""This package builds the study's tables and writes them.

`table` is a table's structure, and `formats` spells it as CSV, Markdown or LaTeX. `setup`,
`scores`, `checks` and `league` build the kinds of table, and `files` picks the builder for an item
of the catalogue.
"""
