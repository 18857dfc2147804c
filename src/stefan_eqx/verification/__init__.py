"""The verdict on a solution by any method, reached without the exact solution.

`verdict.verify` assembles it. Each other module makes one family of checks, and `thresholds` holds
all their limits.
"""
