"""The branch and bound behind `minimize`.

`tree.py` holds the nodes, the bounds and the best points. Each file in `plugins/` is one way to
raise the bound, and `scheduler.py` shares the time among them.
"""
