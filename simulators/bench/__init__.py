"""`relevo bench`: each part drives a private sandbox over loopback. See docs/reference/bench.md."""
