"""Evolving new sounds by ear (Johnson, 1995): a listener's ratings are the fitness."""
