"""The loads: their process, sensor, estimator, disutility, device and controller."""
