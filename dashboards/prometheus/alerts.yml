groups:
  - name: relevo
    rules:
      - alert: RelevoDown
        expr: up{job="relevo"} == 0 or absent(up{job="relevo"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape the gateway. Check that it runs.
      - alert: RelevoNotReady
        expr: relevo_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A part is not working. /readyz gives the cause.
      - alert: RelevoGaugesMissing
        expr: >-
          relevo_ready{part="database"} == 1 unless on (job, instance)
          (relevo_orders_unsent and relevo_running_ordered_kw)
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Alerts on orders are blind. Check the log and the load on the database.
      - alert: RelevoOrdersUnsent
        expr: relevo_orders_unsent > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Orders have not been sent. Check the broker and Modbus controllers, and phone the providers.
      - alert: RelevoBooksRefused
        expr: increase(relevo_books_refused_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The broker refuses order books. Check its ACL and packet size.
      - alert: RelevoPowerAtRisk
        expr: relevo_power_at_risk_kw > 0
        labels: {severity: critical}
        annotations:
          summary: Ordered power is unacknowledged past its deadline, declined or unavailable. Phone the provider, or replace it.
      - alert: RelevoOrderFailing
        # The first is the quicker to rise, and the second stands through a silence or a brief recovery.
        expr: relevo_orders_failing > 0 or sum without (kind) (relevo_alarms{kind="order_failing"}) > 0
        labels: {severity: critical}
        annotations:
          summary: A running order is failing. Phone its provider, or replace it.
      - alert: RelevoShiftShort
        expr: relevo_alarms{kind="shift_short"} > 0
        labels: {severity: critical}
        annotations:
          summary: A shift does not cover its need. Order more power, or lower the need.
      - alert: RelevoLiveDeliveryStale
        expr: relevo_running_ordered_kw > 0 unless relevo_delivered_age_seconds <= 15
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Orders are running, and their delivery is not being measured. Check the verify worker.
      - alert: RelevoWithdrawalUnacknowledged
        expr: relevo_alarms{kind="withdrawal_unacknowledged"} > 0
        labels: {severity: critical}
        annotations:
          summary: A unit may be obeying an order that was withdrawn. Phone its provider.
      - alert: RelevoBrokerDropping
        expr: increase(relevo_broker_messages_dropped_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The broker is dropping messages. Check ingest and max_queued_messages.
      - alert: RelevoModbusReadingsDropped
        expr: increase(relevo_modbus_readings_dropped_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Polled readings no longer fit in memory. Restore the database.
      - alert: RelevoReadingsStopped
        expr: >-
          rate(relevo_readings_stored_total[20m]) == 0 and on (job, instance)
          relevo_sites{state="silent"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No reading has been stored for 20 minutes. Check the broker and the network.
      - alert: RelevoLiveDeliveryUnknown
        # A stale figure is wholly unknown, and has its own alert.
        expr: >-
          relevo_running_unknown_kw > 0.2 * relevo_running_ordered_kw and
          relevo_delivered_age_seconds <= 15
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Delivery is unknown for over 20% of the running power. Phone the providers of silent sites.
      - alert: RelevoProgrammeMissing
        expr: relevo_alarms{kind="programme_missing"} > 0
        labels: {severity: warning}
        annotations:
          summary: A unit has no programme for coming stress hours. Ask its provider for one.
      - alert: RelevoOrderedSitesSilent
        expr: relevo_alarms{kind="ordered_sites_silent"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Sites under an order are not reporting. The alarms name them.
      - alert: RelevoDeliverySlow
        expr: >-
          histogram_quantile(0.99, sum by (job, instance, le)
          (rate(relevo_order_delivery_seconds_bucket[5m]))) > 10
        labels: {severity: warning}
        annotations:
          summary: Orders took over 10 s to be sent. Check the broker and the database.
      - alert: RelevoIngestSlow
        expr: >-
          histogram_quantile(0.99, sum by (job, instance, le)
          (rate(relevo_ingest_lag_seconds_bucket[5m]))) > 5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Readings take over 5 s to commit. Check the load on the database.
      - alert: RelevoReadingsLate
        expr: >-
          histogram_quantile(0.5, sum by (job, instance, le)
          (rate(relevo_reading_age_seconds_bucket[5m]))) > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Most readings are over a minute old when stored. Check the queue at the broker.
      - alert: RelevoBrokerQueueGrowing
        expr: deriv(relevo_broker_messages_stored[5m]) > 50
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The queue at the broker keeps growing. Check that ingest keeps up.
      - alert: RelevoReadingsRejected
        expr: >-
          rate(relevo_readings_rejected_total[5m]) > 0.05 *
          (rate(relevo_readings_stored_total[5m]) + rate(relevo_readings_rejected_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of readings are set aside. The rejections give the reasons.
      - alert: RelevoSitesSilent
        expr: >-
          sum without (state) (relevo_sites{state="silent"}) > 0.1 * sum without (state)
          (relevo_sites)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 10% of sites are silent. Look for a provider or a network that they share.
      - alert: RelevoModbusErrors
        expr: rate(relevo_modbus_errors_total[5m]) > 0.1 * rate(relevo_modbus_polls_total[5m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 10% of Modbus polls fail. Site health names the devices.
      - alert: RelevoVerdictsOverdue
        expr: relevo_verdicts_overdue > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Ended orders have no verdict. Check the log of the verify worker.
      - alert: RelevoRollUpBehind
        expr: relevo_roll_up_backlog > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The roll-up has not caught up within a quarter-hour. Check the load on the database.
      - alert: RelevoPeopleUnreachable
        expr: relevo_receivers_failing{channel!="webhook"} > 0
        labels: {severity: critical}
        annotations:
          summary: E-mail or SMS is not going out. Phone the providers, and see Notifications in the console.
      - alert: RelevoResettlementDue
        expr: relevo_alarms{kind="resettlement_due"} > 0
        labels: {severity: warning}
        annotations:
          summary: A closed period no longer agrees with what was billed. Have an analyst resettle it.
      - alert: RelevoDiskFilling
        expr: relevo_alarms{kind="disk_filling"} > 0
        labels: {severity: critical}
        annotations:
          summary: The database is running out of disk. Enlarge it, or lower raw_retention_days.
