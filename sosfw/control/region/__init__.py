"""Certified subsets of the region of attraction, as sublevel sets of a Lyapunov function."""
