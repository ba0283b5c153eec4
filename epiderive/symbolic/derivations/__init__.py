"""The built-in derivations."""
