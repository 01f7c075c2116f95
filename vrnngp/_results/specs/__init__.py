"""Limits on one target or several: how likely they are met, and at which settings."""
