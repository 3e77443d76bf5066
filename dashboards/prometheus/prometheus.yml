# An example. The alerts and the operations dashboard expect the job to be named relevo.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: relevo
    # With TLS, add `scheme: https`, and `tls_config: {ca_file: ...}` for a private authority.
    # For the need and the shortfall, give it a file that holds an auditor's token:
    # authorization: {credentials_file: relevo-token}
    static_configs:
      - targets: ["127.0.0.1:8080"]

# To be told of alerts, name your Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
