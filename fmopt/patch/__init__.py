"""The patch, its file format, its envelopes, and playing it."""
