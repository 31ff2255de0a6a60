"""Books that are read from files in partitions: in this process or on a cluster, and resumed after a crash."""
