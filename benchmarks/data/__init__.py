"""The tables that are fitted, simulated or public, as problems."""
