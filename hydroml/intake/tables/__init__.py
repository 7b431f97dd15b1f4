"""Tables: CSV, workbooks and Parquet, in each layout, from cells to named columns."""
