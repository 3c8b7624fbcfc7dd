"""Judging fits and comparing them."""
