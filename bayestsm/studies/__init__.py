"""Studies of simulated data, and run files."""
