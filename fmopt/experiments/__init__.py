"""The commands: the only code that joins the other packages."""
