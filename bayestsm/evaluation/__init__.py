"""How good a fit is: goodness of fit, comparisons and sensitivity to the priors."""
