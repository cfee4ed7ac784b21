"""The search over relaxations: `loop.py` makes attempts, and `moves/` choose each next one."""
