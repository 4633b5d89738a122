"""What every layer shares: data kinds, errors, intervals and saving. Internal."""
