"""Reading, checking, encoding and scaling tables."""
