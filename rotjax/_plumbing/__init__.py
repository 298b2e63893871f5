"""What the public functions share: checks, forms, compiling, sharding and common bodies."""
