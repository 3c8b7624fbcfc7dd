"""What a fit says: spreads, the shadow rate, prices of risk, volatility."""
