"""The Yamaha DX7, and the fitting of its voices. See docs/dx7.md."""
