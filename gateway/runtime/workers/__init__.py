"""The jobs that run beside the HTTP interface, each in a process of its own."""
