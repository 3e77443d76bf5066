apiVersion: 1
providers:
  - name: Relevo
    folder: Relevo
    type: file
    options:
      path: $GRAFANA_DASHBOARDS
