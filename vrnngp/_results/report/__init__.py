"""A fit as one HTML file: what it holds, its words, its charts and its page."""
