"""Collapsed Gibbs draws of the terms, on the Gram matrix of a working set."""
