"""Recalculation without Excel: pyOpenVBA's formula engine evaluates, and only the values in the sheets' XML are rewritten."""
