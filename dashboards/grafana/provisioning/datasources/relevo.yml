apiVersion: 1
datasources:
  - name: Relevo Prometheus
    uid: relevo-prometheus
    type: prometheus
    access: proxy
    url: $GRAFANA_PROMETHEUS_URL
    jsonData:
      timeInterval: 15s
  - name: Relevo PostgreSQL
    uid: relevo-postgres
    type: postgres
    url: $GRAFANA_POSTGRES_ADDRESS
    user: relevo_grafana
    jsonData:
      database: $GRAFANA_POSTGRES_DATABASE
      sslmode: $GRAFANA_POSTGRES_SSLMODE
      postgresVersion: 1500
      timescaledb: false
      maxOpenConns: 4
    secureJsonData:
      password: $GRAFANA_POSTGRES_PASSWORD
