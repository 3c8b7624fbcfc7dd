"""How the factors move in the real world."""
