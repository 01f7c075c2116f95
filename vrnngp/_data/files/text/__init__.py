"""Text files: from bytes to rows of cells."""
