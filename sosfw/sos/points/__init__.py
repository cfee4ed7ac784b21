"""Points of a domain: where to start, local descent, feasibility, minimisers and atoms.

Starts and descents are guesses. Only `feasibility.py` makes a `FeasiblePoint`, by exact tests.
"""
