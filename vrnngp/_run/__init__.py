"""Carrying out a fit: settings, plan, limits, the loop over chains, and storage."""
