"""Simulated sites and the demo. They use only Relevo's public interface."""
