"""From quotes to a covariance: objectives, conflicts, factors, and the calibration's derivative."""
