"""What every layer shares: errors, argument checks, results and progress."""
