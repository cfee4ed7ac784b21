"""Look for a point that refutes a candidate whose residual could not be accounted for.

`wells.py`, `curves.py` and `lines.py` each suggest points, and `witness.py` tests them exactly.
"""
