"""Models of level, slope and curvature."""

from bayestsm.models.nelson_siegel.dns import DNS as DNS
