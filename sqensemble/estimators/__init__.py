"""The ensembles that follow scikit-learn's protocol. Import them from `sqensemble`."""
