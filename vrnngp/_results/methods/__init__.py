"""The documented methods of `Fit`, which check their arguments and pass them on."""
