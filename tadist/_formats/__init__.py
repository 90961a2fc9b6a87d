"""Files: reading models and tables in the forms people have them, and writing them."""
