"""What a desk can hold. A `Trade` is resolved once into dated periods, by a file for each family of products."""
