"""Look for a point that refutes a candidate whose residual could not be accounted for.

`wells.py`, `curves.py` and `lines.py` each suggest points, and `witness.py` tests them exactly.
`as_typed/` needs no candidate: it refutes a claim from its typed trees alone.
"""
