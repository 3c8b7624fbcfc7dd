"""Short-rate models with a level effect, stochastic volatility, a central tendency and jumps."""
