"""This package holds the record: the metrics.csv and provenance.json of one finished study.

`reproducibility` checks another study against it, and `documents` writes the pages that quote it.
"""
