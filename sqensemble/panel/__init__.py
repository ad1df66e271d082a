"""Many series in one long table, each with a mixture of its own."""
