"""A user's own site: `edgetwin fit` makes its radio map, and `edgetwin design` chooses its APs."""
