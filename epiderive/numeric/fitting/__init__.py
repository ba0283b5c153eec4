"""Fitting any family of curves or model to counts: one optimiser for starts, profiles and refits."""
