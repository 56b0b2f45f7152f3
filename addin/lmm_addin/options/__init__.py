"""The vocabulary of options, declared once, and its parser."""
