"""The agent that runs at a site: it reads the meter, buffers on disk, and hands orders over."""
