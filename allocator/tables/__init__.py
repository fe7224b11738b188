"""Reads CSV files and workbooks into cells, and cells into numbers, for rosters and lookups."""
