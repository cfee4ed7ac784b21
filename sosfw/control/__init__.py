"""Lyapunov functions and regions of attraction, written as ordinary SOS programs."""

from sosfw.control.bisection import Bisection, bisect
from sosfw.control.region import Region, region_of_attraction
from sosfw.control.stability import Lyapunov, lyapunov

__all__ = ["Bisection", "Lyapunov", "Region", "bisect", "lyapunov", "region_of_attraction"]
