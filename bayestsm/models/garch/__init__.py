"""GARCH models of returns: of one series, of independent components, and with extreme tails."""
