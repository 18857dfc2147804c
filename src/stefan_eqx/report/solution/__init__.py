"""This package writes the output folder of `stefan-eqx solve`.

`writer` writes the files, with the help of `summary` and `page`. `folder` guards the user's own
files against being replaced, and `scratch` clears what a killed solve has left.
"""
