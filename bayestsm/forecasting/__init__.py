"""Paths of yields from a fit, and the risk of rates and portfolios along them."""
