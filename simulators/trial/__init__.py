"""The load test of `relevo simulate --report`."""
