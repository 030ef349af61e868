"""The array engine's network: every load's messages and means, a chunk at a time."""
