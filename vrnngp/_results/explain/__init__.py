"""How much each driver matters, with what, and which columns stand in for each other."""
