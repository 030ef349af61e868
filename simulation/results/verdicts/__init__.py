"""Judgements on a run: oscillation, settling and wind-up."""
