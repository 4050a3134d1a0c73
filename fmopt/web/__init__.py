"""The local page of `fmopt serve`: Match, Breed and Runs."""
