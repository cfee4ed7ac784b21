"""The points at which a homogeneous subgoal is tight, and points that lie very near to them."""
