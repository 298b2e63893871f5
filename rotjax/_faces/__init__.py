"""The public functions. They check, unpack, call and pack; the mathematics lives below them."""
