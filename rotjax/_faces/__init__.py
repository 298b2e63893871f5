"""The public functions and nothing else, in a file for each section of docs/api.md."""
