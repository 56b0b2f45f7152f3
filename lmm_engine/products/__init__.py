"""What a desk can hold: frozen data, a file for each product. `Trade` is the public way to make one."""
