"""Charts and tables, as numbers for the templates to draw."""
