"""The Markov chain: its state and its sweep, on standardised arrays."""
