"""What every layer shares: errors, argument checks, constants and the immutable model."""
