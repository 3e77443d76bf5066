"""`relevo bench`: each part drives a private sandbox over loopback. See docs/bench.md."""
