"""Method `gauss-newton`: one sharp front, by Chebyshev collocation in windows of time. `driver` is the way in."""
