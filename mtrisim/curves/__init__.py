"""Error curves: expressions, files, and measuring them from recordings."""
