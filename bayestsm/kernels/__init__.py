"""Numba functions on plain arrays, each likelihood and loading with its reverse pass."""
