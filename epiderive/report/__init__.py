"""From a result to a document, and from a document to the terminal or a file."""
