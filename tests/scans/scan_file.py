"""A scan file that solves in a moment."""

TEXT = """\
duration = 1

[domain]
kind = "free"
bounds = [[-6, 6]]
points = 72

[parameters]
depth = 6

[potential]
formula = "-depth * exp(-x^2)"

[initial]
eigenstate = 0

[[field]]
kind = "sin2"
amplitude = 2
omega = 6
duration = 1

[solver]
tol = 1e-5

[sweep]
"field.0.amplitude" = [1, 2, 3]
"""
