# Example alert rules for Prometheus, for a server that is scraped as the job "hydroml".
groups:
  - name: hydroml
    rules:
      - alert: UnitInAlarm
        expr: hydroml_unit_level >= 4
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.unit }} has an alarm or a trip"}
      - alert: UnitHasWarning
        expr: hydroml_unit_level == 3
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.unit }} has a warning"}
      - alert: UnitLacksData
        expr: hydroml_unit_open_events{level="no_data"} > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.unit }} is silent, or one of its sensors is"}
      - alert: FeedDown
        expr: hydroml_feed_up == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.feed }} feed of {{ $labels.unit }} is not connected"}
      - alert: MessagesWaiting
        expr: hydroml_notifications_waiting > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.receiver }} does not take its messages"}
      - alert: MonitoringDown
        expr: up{job="hydroml"} == 0 or hydroml_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "hydroml does not answer, or cannot write to its store"}
