# One method at the one point that the other groups describe.
name: single
