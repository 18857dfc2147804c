"""This package judges a solution by any method, without the exact solution.

`verdict.verify` assembles the verdict. Each other module makes one family of checks, and
`thresholds` holds all their limits.
"""
