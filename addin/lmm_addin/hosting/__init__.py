"""What every worksheet function shares: its declaration, its cache, its market and its spill."""
