"""SymPy only: checked derivations, growth curves, compartmental models and the formula parser."""
