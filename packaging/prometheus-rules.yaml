# Example rules for a scrape job named "histkeeper". Use them instead of histkeeper's own alert delivery, or keep
# only HistkeeperDown and HistkeeperAlertsUndelivered, which histkeeper cannot send itself.
groups:
  - name: histkeeper
    rules:
      - alert: HistkeeperDown
        expr: up{job="histkeeper"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "histkeeper on {{ $labels.instance }} does not answer"}
      - alert: HistkeeperAlertsUndelivered
        expr: histkeeper_outbox_messages > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "histkeeper on {{ $labels.instance }} cannot deliver its alerts"}
      - alert: HistkeeperServerUnreachable
        expr: histkeeper_server_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.server }} cannot be polled"}
      - alert: HistkeeperStale
        expr: histkeeper_longest_stale_seconds > 900
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.server }} has had a stale table for {{ $value | humanizeDuration }}"}
      - alert: HistkeeperRefreshFailing
        expr: histkeeper_tables{condition="failing"} > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} tables of {{ $labels.server }} fail to refresh"}
      - alert: HistkeeperCountersUnavailable
        expr: histkeeper_counters_available == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "the modification counters of {{ $labels.server }} cannot be read"}
      - alert: HistkeeperPlanRegression
        expr: histkeeper_alerts_firing{kind="plan_regression"} > 0
        labels: {severity: warning}
        annotations: {summary: "new histograms have slowed a statement down; see histkeeper impact"}
      - alert: HistkeeperReplicaStale
        expr: histkeeper_alerts_firing{kind="replica_stale"} > 0
        labels: {severity: warning}
        annotations: {summary: "a replica lacks its primary's histograms; see histkeeper status"}
      - alert: HistkeeperServerCrashed
        expr: histkeeper_alerts_firing{kind="server_crashed"} > 0
        labels: {severity: critical}
        annotations: {summary: "a server restarted during a change of statistics; see histkeeper status"}
