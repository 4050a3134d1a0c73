"""Jensen's timbre models."""
