"""The experiments that need code, by topic. The others are scenarios, which `from_files` reads."""
