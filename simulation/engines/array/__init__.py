"""The array engine: the rules, compiled, over columns of loads."""
