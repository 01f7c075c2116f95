"""The warm start: an optimiser whose one product is a `Start`."""
