"""The workbench: from a file to a report, with no code."""
