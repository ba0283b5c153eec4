"""Forecasts, and their record on the past."""
