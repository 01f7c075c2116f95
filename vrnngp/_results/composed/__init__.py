"""The answer for an outcome that several fits make up."""
