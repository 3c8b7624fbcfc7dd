"""What every model has, and the protocols for what only some have."""
