"""This package has what `natural-gradient` does otherwise for a front that is a level set.

`ansatz` sizes the networks, `points` draws the collocation points about the front as it stands,
`residuals` has the least-squares problem, and `training` lets the span of time grow.
"""
