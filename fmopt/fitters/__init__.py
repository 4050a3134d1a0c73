"""Models that are fitted by a method of their own, and not by the search."""
