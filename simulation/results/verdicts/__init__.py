"""Judgements on a run: overload, oscillation, restlessness, settling and wind-up."""
