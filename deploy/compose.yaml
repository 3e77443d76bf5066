# Checked with `docker compose config`, and never started: see docs/guides/administrator.md,
# which also says how to make .env and tls/.
name: relevo

services:
  relevo:
    build: {context: .., dockerfile: deploy/Dockerfile}
    init: true
    cap_drop: [ALL]
    restart: unless-stopped
    stop_grace_period: 1m
    environment:
      # Without TLS, since it is on the internal network.
      RELEVO_DATABASE_URL: postgresql://relevo:${DATABASE_PASSWORD:?set it in .env}@database/relevo?sslmode=disable
      RELEVO_MQTT_URL: mqtts://relevo.*:${BROKER_PASSWORD:?set it in .env}@${PUBLIC_HOST:?set it in .env}:8883
      RELEVO_MQTT_CA_FILE: /tls/ca.pem
      RELEVO_BROKER_FILES: /var/lib/relevo-broker
      RELEVO_LISTEN: 0.0.0.0
      RELEVO_TLS_CERT: /tls/cert.pem
      RELEVO_TLS_KEY: /tls/key.pem
      RELEVO_OPERATOR_NAME: ${OPERATOR_NAME:-} # these three go on invoices
      RELEVO_OPERATOR_TAX_ID: ${OPERATOR_TAX_ID:-}
      RELEVO_OPERATOR_ADDRESS: ${OPERATOR_ADDRESS:-}
      RELEVO_PUBLIC_URL: https://${PUBLIC_HOST:?set it in .env}:8443
      RELEVO_SMTP_URL: ${SMTP_URL:-}
      RELEVO_SMTP_FROM: ${SMTP_FROM:-}
      RELEVO_SMS_URL: ${SMS_URL:-}
      RELEVO_WEBHOOK_NETWORKS: ${WEBHOOK_NETWORKS:-}
      RELEVO_DATABASE_DISK_GB: ${DATABASE_DISK_GB:?set it in .env}
    ports: ["8443:8080"]
    volumes: ["relevo:/var/lib/relevo", "broker:/var/lib/relevo-broker", "./tls:/tls:ro"]
    networks: [default, data]
    depends_on:
      database: {condition: service_healthy}

  # It waits for the files that Relevo writes, so the two start in any order.
  mosquitto:
    image: eclipse-mosquitto:2.0
    init: true
    restart: unless-stopped
    stop_grace_period: 1m
    user: "10001:10001"
    command: [sh, /broker.sh, /var/lib/relevo-broker]
    ports: ["8883:8883"]
    ulimits: {nofile: 200000}
    volumes: ["broker:/var/lib/relevo-broker", "./broker.sh:/broker.sh:ro"]
    networks:
      default:
        aliases: ["${PUBLIC_HOST}"] # so that Relevo reaches it by the certificate's name

  database:
    image: &timescaledb timescale/timescaledb:2.19.3-pg17
    restart: unless-stopped
    stop_grace_period: 2m
    shm_size: 1gb
    environment:
      POSTGRES_USER: relevo
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD}
      TIMESCALEDB_TELEMETRY: "off"
    command: [postgres, -c, max_connections=200, -c, max_locks_per_transaction=256, -c, max_wal_size=4GB]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, relevo]
      interval: 5s
      start_period: 15m
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [data]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    configs: [{source: prometheus, target: /etc/prometheus/prometheus.yml}]
    volumes:
      - prometheus:/prometheus
      - ../dashboards/prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./tls/ca.pem:/etc/prometheus/ca.pem:ro
    networks: [data]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command: [--config.file=/etc/alertmanager/alertmanager.yml, --storage.path=/alertmanager, --cluster.listen-address=]
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - alertmanager:/alertmanager
      - ${ALERTMANAGER_CONFIG:-./alertmanager.yml}:/etc/alertmanager/alertmanager.yml:ro
    networks: [default, data] # the first is its way out, to those whom it tells

  # At every start: it makes the role if that is missing, and grants it any new views.
  grafana-role:
    image: *timescaledb
    entrypoint: [psql, -h, database, -U, relevo, -f, /reader.sql, -f, /password.sql]
    environment:
      PGPASSWORD: ${DATABASE_PASSWORD}
      READER_PASSWORD: ${READER_PASSWORD:?set it in .env}
    configs: [{source: reader-password, target: /password.sql}]
    volumes: ["../dashboards/grafana/reader.sql:/reader.sql:ro"]
    networks: [data]
    depends_on:
      relevo: {condition: service_healthy}

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    group_add: ["10001"] # to read the key
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_SERVER_PROTOCOL: https
      GF_SERVER_CERT_FILE: /tls/cert.pem
      GF_SERVER_CERT_KEY: /tls/key.pem
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_PATHS_PROVISIONING: /relevo/provisioning
      GRAFANA_DASHBOARDS: /relevo/dashboards
      GRAFANA_PROMETHEUS_URL: http://prometheus:9090
      GRAFANA_POSTGRES_ADDRESS: database:5432
      GRAFANA_POSTGRES_DATABASE: relevo
      GRAFANA_POSTGRES_SSLMODE: disable
      GRAFANA_POSTGRES_PASSWORD: ${READER_PASSWORD}
    volumes: ["grafana:/var/lib/grafana", "../dashboards/grafana:/relevo:ro", "./tls:/tls:ro"]
    networks: [default, data]
    depends_on:
      grafana-role: {condition: service_completed_successfully}

configs:
  reader-password:
    content: |
      \getenv password READER_PASSWORD
      ALTER ROLE relevo_grafana PASSWORD :'password';
  prometheus:
    content: |
      global: {scrape_interval: 15s, evaluation_interval: 15s}
      rule_files: [alerts.yml]
      alerting:
        alertmanagers: [{static_configs: [{targets: ["alertmanager:9093"]}]}]
      scrape_configs:
        - job_name: relevo
          scheme: https
          tls_config: {ca_file: ca.pem, server_name: "${PUBLIC_HOST}"}
          static_configs: [{targets: ["relevo:8080"]}]

networks:
  data: {internal: true}

volumes: {relevo: {}, broker: {}, database: {}, prometheus: {}, alertmanager: {}, grafana: {}}
