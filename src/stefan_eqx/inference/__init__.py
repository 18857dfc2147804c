"""This package fits a problem's unknowns to its observations, over any forward solver.

A solver implements `forward.Forward`, and calls `search.fit.fit` and then
`assessment.conclusions.conclude`. `unknowns` turns what the problem leaves out into parameters,
`observation` models the readings and their noise, and `evidence` solves each linearised step.
`effort` limits the work that a search for a cause may take.

A quantity is "scaled" if it is divided by the problem's temperature scale or, for the front, by
its scale of travel.
"""
