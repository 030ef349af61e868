"""Who talks to whom, what becomes of each message, and how a load averages them."""
