"""One module for each subject. Its `router` is served under the prefix, to those with a token."""
