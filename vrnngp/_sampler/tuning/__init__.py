"""What a chain learns about its own proposals."""
