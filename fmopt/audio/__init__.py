"""Reading, writing and making sound."""
