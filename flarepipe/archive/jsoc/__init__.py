"""JSOC: its queries, series, downloads and exports."""
