"""Cleaning: what is neither noise nor a possible signal is taken out of the whitened SFTs, before any search."""
