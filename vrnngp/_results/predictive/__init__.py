"""The predictive distribution of new rows."""
