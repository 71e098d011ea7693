"""What may explain the residuals of a fit: one kind of cause a file."""
