"""The terms of the default model: their columns and their prior."""
