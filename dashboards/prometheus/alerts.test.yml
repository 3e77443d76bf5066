# promtool test rules alerts.test.yml
# Each alert fires for the gateways whose names start with bad, and not for those that start with good.
rule_files: [alerts.yml]
tests:
  - name: RelevoDown
    interval: 1m
    input_series:
      - series: up{job="relevo", instance="bad"}
        values: 0x60
      - series: up{job="relevo", instance="good"}
        values: 1x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoDown
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical}
            exp_annotations:
              summary: Prometheus cannot scrape the gateway. Check that it runs.
  - name: RelevoNotReady
    interval: 1m
    input_series:
      - series: relevo_ready{part="ingest", job="relevo", instance="bad"}
        values: 0x60
      - series: relevo_ready{part="ingest", job="relevo", instance="good"}
        values: 1x29 0 1x30
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoNotReady
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical, part: ingest}
            exp_annotations:
              summary: A part is not working. /readyz gives the cause.
  - name: RelevoGaugesMissing
    interval: 1m
    input_series:
      - series: relevo_ready{part="database", job="relevo", instance="bad"}
        values: 1x60
      - series: relevo_ready{part="database", job="relevo", instance="good"}
        values: 1x60
      - series: relevo_orders_unsent{job="relevo", instance="good"}
        values: 0x60
      - series: relevo_running_ordered_kw{job="relevo", instance="good"}
        values: 0x60
      - series: relevo_running_ordered_kw{job="relevo", instance="bad"}
        values: 0x60
      - series: relevo_ready{part="database", job="relevo", instance="bad-live"}
        values: 1x60
      - series: relevo_orders_unsent{job="relevo", instance="bad-live"}
        values: 0x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoGaugesMissing
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad-live, severity: critical, part: database}
            exp_annotations:
              summary: Alerts on orders are blind. Check the log and the load on the database.
          - exp_labels: {job: relevo, instance: bad, severity: critical, part: database}
            exp_annotations:
              summary: Alerts on orders are blind. Check the log and the load on the database.
  - name: RelevoOrdersUnsent
    interval: 1m
    input_series:
      - series: relevo_orders_unsent{job="relevo", instance="bad"}
        values: 2x60
      - series: relevo_orders_unsent{job="relevo", instance="good"}
        values: 0x29 2 0x30
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoOrdersUnsent
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical}
            exp_annotations:
              summary: Orders have not been sent. Check the broker and Modbus controllers, and phone the providers.
  - name: RelevoBooksRefused
    interval: 1m
    input_series:
      - series: relevo_books_refused_total{job="relevo", instance="bad"}
        values: 0x28 1x31
      - series: relevo_books_refused_total{job="relevo", instance="good"}
        values: 3x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoBooksRefused
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical}
            exp_annotations:
              summary: The broker refuses order books. Check its ACL and packet size.
  - name: RelevoPowerAtRisk
    interval: 1m
    input_series:
      - series: relevo_power_at_risk_kw{job="relevo", instance="bad"}
        values: 2000x60
      - series: relevo_power_at_risk_kw{job="relevo", instance="good"}
        values: 0x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoPowerAtRisk
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical}
            exp_annotations:
              summary: Ordered power is unacknowledged past its deadline, declined or unavailable. Phone the provider, or replace it.
  - name: RelevoOrderFailing
    interval: 1m
    input_series:
      - series: relevo_orders_failing{job="relevo", instance="bad"}
        values: 0x28 1x30
      - series: relevo_alarms{kind="order_failing", job="relevo", instance="bad"}
        values: 0x28 1x30
      - series: relevo_orders_failing{job="relevo", instance="bad-just-now"}
        values: 0x29 1x30
      - series: relevo_alarms{kind="order_failing", job="relevo", instance="bad-just-now"}
        values: 0x30 1x30
      - series: relevo_orders_failing{job="relevo", instance="bad-then-silent"}
        values: 1x20 0x40
      - series: relevo_alarms{kind="order_failing", job="relevo", instance="bad-then-silent"}
        values: 1x60
      - series: relevo_orders_failing{job="relevo", instance="good"}
        values: 1x20 0x40
      - series: relevo_alarms{kind="order_failing", job="relevo", instance="good"}
        values: 1x22 0x40
      - series: relevo_alarms{kind="shift_short", job="relevo", instance="good"}
        values: 1x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoOrderFailing
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical}
            exp_annotations:
              summary: A running order is failing. Phone its provider, or replace it.
          - exp_labels: {job: relevo, instance: bad-just-now, severity: critical}
            exp_annotations:
              summary: A running order is failing. Phone its provider, or replace it.
          - exp_labels: {job: relevo, instance: bad-then-silent, severity: critical}
            exp_annotations:
              summary: A running order is failing. Phone its provider, or replace it.
  - name: RelevoShiftShort
    interval: 1m
    input_series:
      - series: relevo_alarms{kind="shift_short", job="relevo", instance="bad"}
        values: 0x28 1x30
      - series: relevo_alarms{kind="shift_short", job="relevo", instance="good"}
        values: 1x20 0x40
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoShiftShort
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical, kind: shift_short}
            exp_annotations:
              summary: A shift does not cover its need. Order more power, or lower the need.
  - name: RelevoLiveDeliveryStale
    interval: 1m
    input_series:
      - series: relevo_running_ordered_kw{job="relevo", instance="bad"}
        values: 2000x60
      - series: relevo_delivered_age_seconds{job="relevo", instance="bad"}
        values: 1x25 60+60x30
      - series: relevo_running_ordered_kw{job="relevo", instance="bad-never-measured"}
        values: 0x25 2000x30
      - series: relevo_delivered_age_seconds{job="relevo", instance="bad-never-measured"}
        values: 0x25 stale
      - series: relevo_running_ordered_kw{job="relevo", instance="good"}
        values: 2000x60
      - series: relevo_delivered_age_seconds{job="relevo", instance="good"}
        values: 1x29 20 1x30
      - series: relevo_running_ordered_kw{job="relevo", instance="good-idle"}
        values: 0x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoLiveDeliveryStale
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical}
            exp_annotations:
              summary: Orders are running, and their delivery is not being measured. Check the verify worker.
          - exp_labels: {job: relevo, instance: bad-never-measured, severity: critical}
            exp_annotations:
              summary: Orders are running, and their delivery is not being measured. Check the verify worker.
  - name: RelevoWithdrawalUnacknowledged
    interval: 1m
    input_series:
      - series: relevo_alarms{kind="withdrawal_unacknowledged", job="relevo", instance="bad"}
        values: 1x60
      - series: relevo_alarms{kind="withdrawal_unacknowledged", job="relevo", instance="good"}
        values: 0x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoWithdrawalUnacknowledged
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical, kind: withdrawal_unacknowledged}
            exp_annotations:
              summary: A unit may be obeying an order that was withdrawn. Phone its provider.
  - name: RelevoBrokerDropping
    interval: 1m
    input_series:
      - series: relevo_broker_messages_dropped_total{job="relevo", instance="bad"}
        values: 0x28 9x31
      - series: relevo_broker_messages_dropped_total{job="relevo", instance="good"}
        values: 9x28 0x31
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoBrokerDropping
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical}
            exp_annotations:
              summary: The broker is dropping messages. Check ingest and max_queued_messages.
  - name: RelevoModbusReadingsDropped
    interval: 1m
    input_series:
      - series: relevo_modbus_readings_dropped_total{job="relevo", instance="bad"}
        values: 0+5x60
      - series: relevo_modbus_readings_dropped_total{job="relevo", instance="good"}
        values: 5x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoModbusReadingsDropped
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical}
            exp_annotations:
              summary: Polled readings no longer fit in memory. Restore the database.
  - name: RelevoReadingsStopped
    interval: 1m
    input_series:
      - series: relevo_readings_stored_total{job="relevo", instance="bad"}
        values: 7x60
      - series: relevo_sites{state="silent", job="relevo", instance="bad"}
        values: 4x60
      - series: relevo_readings_stored_total{job="relevo", instance="good"}
        values: 0x60
      - series: relevo_sites{state="silent", job="relevo", instance="good"}
        values: 0x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoReadingsStopped
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical}
            exp_annotations:
              summary: No reading has been stored for 20 minutes. Check the broker and the network.
  - name: RelevoLiveDeliveryUnknown
    interval: 1m
    input_series:
      - series: relevo_running_ordered_kw{job="relevo", instance="bad"}
        values: 2000x60
      - series: relevo_running_unknown_kw{job="relevo", instance="bad"}
        values: 0x25 500x30
      - series: relevo_delivered_age_seconds{job="relevo", instance="bad"}
        values: 1x60
      - series: relevo_running_ordered_kw{job="relevo", instance="good"}
        values: 2000x60
      - series: relevo_running_unknown_kw{job="relevo", instance="good"}
        values: 300x28 2000x1 300x30
      - series: relevo_delivered_age_seconds{job="relevo", instance="good"}
        values: 1x60
      - series: relevo_running_ordered_kw{job="relevo", instance="good-but-stale"}
        values: 2000x60
      - series: relevo_running_unknown_kw{job="relevo", instance="good-but-stale"}
        values: 2000x60
      - series: relevo_delivered_age_seconds{job="relevo", instance="good-but-stale"}
        values: 60+60x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoLiveDeliveryUnknown
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning}
            exp_annotations:
              summary: Delivery is unknown for over 20% of the running power. Phone the providers of silent sites.
  - name: RelevoProgrammeMissing
    interval: 1m
    input_series:
      - series: relevo_alarms{kind="programme_missing", job="relevo", instance="bad"}
        values: 0x28 2x30
      - series: relevo_alarms{kind="programme_missing", job="relevo", instance="good"}
        values: 2x20 0x40
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoProgrammeMissing
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning, kind: programme_missing}
            exp_annotations:
              summary: A unit has no programme for coming stress hours. Ask its provider for one.
  - name: RelevoOrderedSitesSilent
    interval: 1m
    input_series:
      - series: relevo_alarms{kind="ordered_sites_silent", job="relevo", instance="bad"}
        values: 1x60
      - series: relevo_alarms{kind="ordered_sites_silent", job="relevo", instance="good"}
        values: 0x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoOrderedSitesSilent
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning, kind: ordered_sites_silent}
            exp_annotations:
              summary: Sites under an order are not reporting. The alarms name them.
  - name: RelevoDeliverySlow
    interval: 1m
    input_series:
      - series: relevo_order_delivery_seconds_bucket{le="10", job="relevo", instance="bad"}
        values: 0x60
      - series: relevo_order_delivery_seconds_bucket{le="300", job="relevo", instance="bad"}
        values: 0+10x60
      - series: relevo_order_delivery_seconds_bucket{le="+Inf", job="relevo", instance="bad"}
        values: 0+10x60
      - series: relevo_order_delivery_seconds_bucket{le="10", job="relevo", instance="good"}
        values: 0+10x60
      - series: relevo_order_delivery_seconds_bucket{le="300", job="relevo", instance="good"}
        values: 0+10x60
      - series: relevo_order_delivery_seconds_bucket{le="+Inf", job="relevo", instance="good"}
        values: 0+10x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoDeliverySlow
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning}
            exp_annotations:
              summary: Orders took over 10 s to be sent. Check the broker and the database.
  - name: RelevoIngestSlow
    interval: 1m
    input_series:
      - series: relevo_ingest_lag_seconds_bucket{le="5", job="relevo", instance="bad"}
        values: 0x60
      - series: relevo_ingest_lag_seconds_bucket{le="300", job="relevo", instance="bad"}
        values: 0+10x60
      - series: relevo_ingest_lag_seconds_bucket{le="+Inf", job="relevo", instance="bad"}
        values: 0+10x60
      - series: relevo_ingest_lag_seconds_bucket{le="5", job="relevo", instance="good"}
        values: 0+10x60
      - series: relevo_ingest_lag_seconds_bucket{le="300", job="relevo", instance="good"}
        values: 0+10x60
      - series: relevo_ingest_lag_seconds_bucket{le="+Inf", job="relevo", instance="good"}
        values: 0+10x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoIngestSlow
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning}
            exp_annotations:
              summary: Readings take over 5 s to commit. Check the load on the database.
  - name: RelevoReadingsLate
    interval: 1m
    input_series:
      - series: relevo_reading_age_seconds_bucket{le="60", job="relevo", instance="bad"}
        values: 0x60
      - series: relevo_reading_age_seconds_bucket{le="300", job="relevo", instance="bad"}
        values: 0+10x60
      - series: relevo_reading_age_seconds_bucket{le="+Inf", job="relevo", instance="bad"}
        values: 0+10x60
      - series: relevo_reading_age_seconds_bucket{le="60", job="relevo", instance="good"}
        values: 0+10x60
      - series: relevo_reading_age_seconds_bucket{le="300", job="relevo", instance="good"}
        values: 0+10x60
      - series: relevo_reading_age_seconds_bucket{le="+Inf", job="relevo", instance="good"}
        values: 0+10x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoReadingsLate
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning}
            exp_annotations:
              summary: Most readings are over a minute old when stored. Check the queue at the broker.
  - name: RelevoBrokerQueueGrowing
    interval: 1m
    input_series:
      - series: relevo_broker_messages_stored{job="relevo", instance="bad"}
        values: 0+6000x60
      - series: relevo_broker_messages_stored{job="relevo", instance="good"}
        values: 100000x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoBrokerQueueGrowing
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning}
            exp_annotations:
              summary: The queue at the broker keeps growing. Check that ingest keeps up.
  - name: RelevoReadingsRejected
    interval: 1m
    input_series:
      - series: relevo_readings_rejected_total{job="relevo", instance="bad"}
        values: 0+6x60
      - series: relevo_readings_stored_total{job="relevo", instance="bad"}
        values: 0+94x60
      - series: relevo_readings_rejected_total{job="relevo", instance="good"}
        values: 0+4x60
      - series: relevo_readings_stored_total{job="relevo", instance="good"}
        values: 0+96x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoReadingsRejected
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning}
            exp_annotations:
              summary: Over 5% of readings are set aside. The rejections give the reasons.
  - name: RelevoSitesSilent
    interval: 1m
    input_series:
      - series: relevo_sites{state="silent", job="relevo", instance="bad"}
        values: 11x60
      - series: relevo_sites{state="ok", job="relevo", instance="bad"}
        values: 89x60
      - series: relevo_sites{state="silent", job="relevo", instance="good"}
        values: 9x60
      - series: relevo_sites{state="ok", job="relevo", instance="good"}
        values: 91x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoSitesSilent
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning}
            exp_annotations:
              summary: Over 10% of sites are silent. Look for a provider or a network that they share.
  - name: RelevoModbusErrors
    interval: 1m
    input_series:
      - series: relevo_modbus_errors_total{job="relevo", instance="bad"}
        values: 0+11x60
      - series: relevo_modbus_polls_total{job="relevo", instance="bad"}
        values: 0+100x60
      - series: relevo_modbus_errors_total{job="relevo", instance="good"}
        values: 0+9x60
      - series: relevo_modbus_polls_total{job="relevo", instance="good"}
        values: 0+100x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoModbusErrors
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning}
            exp_annotations:
              summary: Over 10% of Modbus polls fail. Site health names the devices.
  - name: RelevoVerdictsOverdue
    interval: 1m
    input_series:
      - series: relevo_verdicts_overdue{job="relevo", instance="bad"}
        values: 1x60
      - series: relevo_verdicts_overdue{job="relevo", instance="good"}
        values: 0x60
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoVerdictsOverdue
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning}
            exp_annotations:
              summary: Ended orders have no verdict. Check the log of the verify worker.
  - name: RelevoRollUpBehind
    interval: 1m
    input_series:
      - series: relevo_roll_up_backlog{job="relevo", instance="bad"}
        values: 40x60
      - series: relevo_roll_up_backlog{job="relevo", instance="good"}
        values: 0x25 40x6 0x27
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoRollUpBehind
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning}
            exp_annotations:
              summary: The roll-up has not caught up within a quarter-hour. Check the load on the database.
  - name: RelevoPeopleUnreachable
    interval: 1m
    input_series:
      - series: relevo_receivers_failing{channel="email", job="relevo", instance="bad"}
        values: 0x28 1x30
      - series: relevo_receivers_failing{channel="webhook", job="relevo", instance="good"}
        values: 0x28 1x30
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoPeopleUnreachable
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical, channel: email}
            exp_annotations:
              summary: E-mail or SMS is not going out. Phone the providers, and see Notifications in the console.
  - name: RelevoResettlementDue
    interval: 1m
    input_series:
      - series: relevo_alarms{kind="resettlement_due", job="relevo", instance="bad"}
        values: 0x28 1x30
      - series: relevo_alarms{kind="resettlement_due", job="relevo", instance="good"}
        values: 1x20 0x40
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoResettlementDue
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: warning, kind: resettlement_due}
            exp_annotations:
              summary: A closed period no longer agrees with what was billed. Have an analyst resettle it.
  - name: RelevoDiskFilling
    interval: 1m
    input_series:
      - series: relevo_alarms{kind="disk_filling", job="relevo", instance="bad"}
        values: 0x28 1x30
      - series: relevo_alarms{kind="disk_filling", job="relevo", instance="good"}
        values: 1x20 0x40
    alert_rule_test:
      - eval_time: 30m
        alertname: RelevoDiskFilling
        exp_alerts:
          - exp_labels: {job: relevo, instance: bad, severity: critical, kind: disk_filling}
            exp_annotations:
              summary: The database is running out of disk. Enlarge it, or lower raw_retention_days.
