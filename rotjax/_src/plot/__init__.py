"""Pictures of rotations."""
