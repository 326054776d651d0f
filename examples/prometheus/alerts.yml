# Alert rules for p2cstore. Name this file under rule_files in prometheus.yml, and scrape
# the admin address in a job called p2cstore.
groups:
  - name: p2cstore
    rules:
      - alert: P2cstoreDataUnreadable
        expr: p2cstore_segments{state="lost"} > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Some files cannot be read. Bring the offline backends back; p2cstore status names the files."}
      - alert: P2cstoreNoMarginLeft
        expr: p2cstore_tolerance == 0 and on (instance) p2cstore_segments{state="degraded"} > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "One more failure could lose data. Bring backends back, or add one."}
      - alert: P2cstoreWritesRefused
        expr: p2cstore_writable == 0 or p2cstore_index_up == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "New files are being refused. p2cstore doctor says why."}
      - alert: P2cstoreDown
        expr: up{job="p2cstore"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The gateway does not answer, so nothing is audited or repaired."}
      - alert: P2cstoreStillDegraded
        expr: p2cstore_segments{state="degraded"} > 0 or p2cstore_problems > 0
        for: 2h
        labels: {severity: warning}
        annotations: {summary: "Repair has not made everything whole. See p2cstore status."}
      - alert: P2cstoreBackendOffline
        expr: p2cstore_backend_online == 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The backend {{ $labels.backend }} does not answer."}
      - alert: P2cstoreBackendLosesShards
        expr: increase(p2cstore_backend_bad_shards_total[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "The backend {{ $labels.backend }} has lost or damaged shards."}
      - alert: P2cstoreBackendFillingUp
        expr: predict_linear(p2cstore_backend_free_bytes[6h], 3 * 86400) < 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "The backend {{ $labels.backend }} will be full within three days."}
      - alert: P2cstoreRequestsFail
        expr: sum by (instance) (rate(p2cstore_requests_total{code=~"500|503"}[5m])) / sum by (instance) (rate(p2cstore_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "More than one request in twenty fails."}
      - alert: P2cstoreRecoveryKeyNotSaved
        expr: p2cstore_recovery_key_saved == 0
        for: 1d
        labels: {severity: warning}
        annotations: {summary: "The gateway has the only copy of the recovery key."}
