"""The steps of the paper on a Gaussian process: HMC on theta, and moves on its variables."""
