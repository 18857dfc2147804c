"""This package presents solutions to a reader.

`panels` draws a solution, and `solution` writes the output folder of `stefan-eqx solve`. `style`,
`words` and `html` hold the look of figures, phrases and pages, which the study's report shares.
"""
