"""What people look at: the web console, and files for Prometheus and Grafana."""
