"""Short scripts on the public API, run by `loadside study NAME` and made to be copied."""
