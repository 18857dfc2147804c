"""This package writes the output folder of `stefan-eqx solve`.

`writer` lists the files, which `csv_tables`, `summary` and `page` fill. `folder` guards the user's
own files against being replaced.
"""
