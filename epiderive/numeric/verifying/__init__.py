"""Each derived result against a route that does not share its derivation."""
