"""The model as published, with its reference prior."""
