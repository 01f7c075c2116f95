"""Linear algebra on K: the exact GP and the NNGP, behind the interface in `base`."""
