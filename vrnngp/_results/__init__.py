"""What is made from the draws: diagnostics, tables, predictions, plots and files."""
