"""The search for a proof of a relation as it was typed. None of it is trusted."""
