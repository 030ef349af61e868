"""What is made of a run's traces: tables, yardsticks, the summary, warnings and files."""
