"""Error curves: expressions and files."""
