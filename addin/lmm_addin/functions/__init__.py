"""The worksheet functions. Each reads its cells, asks the engine and lays out the result."""
