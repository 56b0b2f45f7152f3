"""Threads, processes, caches, time limits and progress. None of them changes a result."""
