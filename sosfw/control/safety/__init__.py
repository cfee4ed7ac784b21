"""Safety, by a barrier: a polynomial whose zero set no trajectory crosses outwards."""
