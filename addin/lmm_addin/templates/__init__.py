"""The code that writes the workbooks. `python -m lmm_addin.templates` rebuilds them in a checkout."""
