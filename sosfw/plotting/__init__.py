"""Pictures of regions of attraction, barriers and Gram matrices. These need matplotlib."""

from sosfw.plotting.dynamics import plot_barrier, plot_region
from sosfw.plotting.gram import plot_gram

__all__ = ["plot_barrier", "plot_gram", "plot_region"]
