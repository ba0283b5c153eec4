"""Solving compartmental models: one at a time, or thousands stacked into one system."""
