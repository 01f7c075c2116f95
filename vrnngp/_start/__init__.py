"""The pilot run, which settles the model's sizes, the tuning and where chains begin."""
