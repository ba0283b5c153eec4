"""One renderer of documents per output format."""
