"""Files, checkpoints and pickles, in every format so far."""
