"""The add-in for Excel on Windows: its registration with xlwings, its VBA, its file, and its set-up."""
