"""The functions on quaternions. Their bodies are mostly those of the functions on matrices."""
