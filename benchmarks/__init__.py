"""Measurements, as ratios taken side by side in one run. Run each from the top of a checkout with `python -m`."""

import os

# Before numpy loads, and inherited by the peers' processes.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")
