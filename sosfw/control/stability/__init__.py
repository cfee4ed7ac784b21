"""Stability of an equilibrium, by a Lyapunov function."""
