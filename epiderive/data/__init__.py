"""Files, DataFrames and the bundled figures, all read into one Series type."""
