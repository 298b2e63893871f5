"""The implementation: a folder for each feature, over a shared base. Nothing here is public."""
