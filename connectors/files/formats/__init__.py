"""From bytes to cells: archives, encodings, delimited text, workbooks and DataFrames."""
