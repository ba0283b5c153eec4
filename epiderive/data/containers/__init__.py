"""From a file, a stream or a Python object to tables of text."""
