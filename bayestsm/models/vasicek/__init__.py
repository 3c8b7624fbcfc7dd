"""Vasicek's model, with or without jumps."""

from bayestsm.models.vasicek.model import Vasicek as Vasicek
