"""This package turns the runs of a study into its tables, its figures and its report.

`catalogue` lists the tables and figures that a study yields, with their captions.
`results` reads what the runs left behind. `tables`, `figures` and `page` make the files. `paper`
describes the paper, and sets our errors against those that it publishes. `record` holds one
finished study, against which others are checked.
"""
