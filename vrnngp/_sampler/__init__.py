"""The Markov chain: its state, moves, warm start and adaptation, on standardised arrays."""
