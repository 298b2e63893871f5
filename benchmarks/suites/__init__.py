"""A suite's `jobs()` yields names, each with a function that measures one row of its table."""
