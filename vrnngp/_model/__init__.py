"""The model as pure JAX functions. Nothing here imports anything but JAX and NumPy."""
