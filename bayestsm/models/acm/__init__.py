"""The regression model of Adrian, Crump and Moench, for one curve or several."""
