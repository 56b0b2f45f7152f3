"""What a desk asks of the model: calibration, conflicts, bounds, hedges, sensitivities and gamma."""
