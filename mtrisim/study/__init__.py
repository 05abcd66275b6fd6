"""Many runs: workers, clusters, resuming and replays."""
