"""A long table, condensed into sums on which a sweep costs the same at any length."""
