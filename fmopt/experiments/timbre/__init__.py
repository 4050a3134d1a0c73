"""`fmopt timbre`."""
