"""Pages, plots and TensorBoard logs."""
