"""Online ensembles that learn how much to trust each model."""
