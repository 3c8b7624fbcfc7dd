"""Models of a risk-free curve and interbank rates (Heikkonen)."""
