"""One module per kind of result, each with a `document(result)` function."""
