"""Table schemas, the one reader for users' files, and exports."""
