"""Internal: forecasts and outcomes in, the mixture out."""
