"""All that is evaluated and differentiated: residuals, functionals and data."""
