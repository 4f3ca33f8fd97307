"""The experiments that need code. The others are scenarios, which `from_files` reads."""
