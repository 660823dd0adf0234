"""Tables in text files: CSV, TSV, and columns parted by white space."""
