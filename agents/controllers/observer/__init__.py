"""The observer: its Kalman filter, its model of the fleet, and the controller that joins them."""
