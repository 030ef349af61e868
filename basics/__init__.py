"""What every room stands on: rules, settings, time, random draws and errors."""
