"""Growth rate, reproduction numbers and severity, straight from the counts."""
