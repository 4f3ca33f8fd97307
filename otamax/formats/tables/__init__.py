"""The one reader of tables. Each kind of table declares its columns to it."""
