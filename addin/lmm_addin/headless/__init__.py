"""Recalculation without Excel, on pyOpenVBA's formula engine. Only the values in the sheets' XML are rewritten."""
