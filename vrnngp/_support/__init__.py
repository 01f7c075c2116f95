"""Helpers that know nothing of the model: the machine, compiled code and messages."""
