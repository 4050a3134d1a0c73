"""`fmopt sweep`, `compare` and `tune`: many notes, many settings."""
