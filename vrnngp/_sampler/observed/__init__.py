"""The draws that tie z to what was observed: the warp, outliers and hidden values."""
