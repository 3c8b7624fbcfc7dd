"""Dai and Singleton's affine models, and Creal and Wu's in discrete time."""
