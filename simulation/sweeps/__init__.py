"""Many runs: variants by seeds, on local processes or a cluster, and the search for gains."""
