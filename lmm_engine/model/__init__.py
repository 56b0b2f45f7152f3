"""The model: its forwards, each instrument's loading on them, the covariance's layout, and priors."""
