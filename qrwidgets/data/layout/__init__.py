"""From the text or the cells of a file to one table: separators, headers, blocks, and rows that are not data."""
