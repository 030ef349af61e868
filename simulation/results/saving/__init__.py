"""A saved run: its folder, and its Parquet files."""
