"""One column at a time: what its cells hold, and its standardised form."""
