"""The one gate that gives a status, in `gate.py`, and all that it calls."""
