"""Work made of many runs, or done on their curves: sweeps, validation, calibration."""
