"""The worksheet functions. Each reads its cells, calls the engine and lays out the result."""
