"""A problem file that solves in a moment."""

TEXT = """\
duration = 1.5

[domain]
kind = "free"
bounds = [[-6, 6]]
points = 64

[potential]
formula = "-6 * exp(-2 * x^2)"

[initial]
eigenstate = 0

[[field]]
kind = "sin2"
amplitude = 2
omega = 6
duration = 1.5

[solver]
tol = 1e-5
steps = 160
block = 8

[output]
times = 3
observables = ["probability"]
"""
