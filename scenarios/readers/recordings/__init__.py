"""Recordings of measured frequency, and the part of one that a scenario replays."""
