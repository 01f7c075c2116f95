"""What a fit says in words, and the report that says it as one HTML file."""
