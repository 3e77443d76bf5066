# Who is told of alerts. Until a receiver has a destination, they show only on Alertmanager's page.
# Keep a copy with your passwords outside the repository, and name it in .env as ALERTMANAGER_CONFIG.
route:
  receiver: operators
  group_by: [alertname]
  group_wait: 10s
  repeat_interval: 1h

receivers:
  - name: operators
    # webhook_configs:
    #   - url: https://pager.example.com/relevo
    # email_configs:
    #   - to: control-room@example.com
    #     from: relevo@example.com
    #     smarthost: mail.example.com:587
