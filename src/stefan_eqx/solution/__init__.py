"""This package has `solve`, its refusals, its choice of a method, and the `Solution`.

`series` and `quantities` read the numbers that a user asked for off a solution, and `forecast`
tests its bands against the readings that were held out.
"""
