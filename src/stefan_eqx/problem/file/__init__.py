"""This package reads a problem file.

`yaml_document` parses it, `reader` builds the Problem, and `idle_keys` finds what has no effect.
"""
