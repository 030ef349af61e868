"""Figures, the pages that hold them, and tables for spreadsheets."""
