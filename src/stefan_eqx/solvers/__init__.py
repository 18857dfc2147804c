"""This package holds the solvers, one in each folder, and what they share.

`method` defines a method, and `methods` lists them all. `checkpoint` lets a run resume, and
`fingerprint` tells when its code has changed. `runtime`, `compiler` and `lifting` set up JAX and
keep its compiled code reusable.
"""
