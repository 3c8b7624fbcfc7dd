"""How the factors are integrated out."""
