"""The two papers, claim by claim. Only what they print is typed in; the rest comes from the public API."""
