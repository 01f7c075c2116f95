"""How y arises from the latent response z, on which the Gaussian model runs."""
