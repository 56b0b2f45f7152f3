"""A pricer for each product, and the book that holds them all."""
