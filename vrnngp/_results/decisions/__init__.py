"""What to do about the drivers: why a row differs, what to set, and how firm the answer is."""
