"""Model specifications. PyMC is imported only when a graph is built, so listing them is quick."""
