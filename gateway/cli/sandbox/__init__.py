"""The commands that drive a sandbox: the demo, the simulator and the bench."""
