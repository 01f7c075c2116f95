"""From a table and keywords to what the sampler is given."""
