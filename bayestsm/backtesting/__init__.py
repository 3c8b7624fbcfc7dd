"""Tests of risk forecasts, and the rolling studies that make such forecasts."""
