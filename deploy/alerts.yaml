# Prometheus alert rules. The thresholds suit a graph that is built every night: change them to fit yours.
groups:
  - name: hopsketch
    rules:
      - alert: HopsketchDown
        expr: up{job=~"hopsketch.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: It does not answer, or it refuses the API key of Prometheus.
      - alert: HopsketchSheddingLoad
        expr: >-
          sum by (job, instance) (rate(hopsketch_requests_total{status="503", route!="/readyz"}[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: It answers 503. Add workers or replicas, unless only edits fail.
      - alert: HopsketchBuildRefused
        expr: increase(hopsketch_reloads_total{result="refused"}[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: A new build failed its check. The old one is still served, but a restart would fail.
      - alert: HopsketchIndexDamaged
        expr: increase(hopsketch_faults_total{event="index_damaged"}[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: A query met damage. Run hopsketch verify, and then rebuild or restore.
      - alert: HopsketchFault
        expr: >-
          increase(hopsketch_faults_total{event=~"index_not_opened|peer_down|graph_missing|internal_error"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: It logged {{ $labels.event }}. The log has the details.
      - alert: HopsketchWorkerDied
        expr: increase(hopsketch_worker_restarts_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A worker was replaced. If its exit_code is -9, check the memory limit.
      - alert: HopsketchWriterDied
        expr: increase(hopsketch_writer_restarts_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The process that applies or follows edits was replaced. A rebuild may need more memory.
      - alert: HopsketchNoApiKey
        expr: hopsketch_faults_total{event="no_api_key"} > 0
        labels: {severity: warning}
        annotations:
          summary: Anyone who can reach its port can read the graph.
      - alert: HopsketchReplicaLags
        expr: hopsketch_replica_lag_seconds > 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: It is over a minute behind its primary, or cannot reach it. Look for follow_failed in its log.
      - alert: HopsketchLabelsStale
        expr: hopsketch_labels_stale == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Questions are slow until a rebuild ends, and edits keep outrunning it.
      - alert: HopsketchSourceOld
        expr: hopsketch_source_age_seconds > 2 * 86400
        labels: {severity: warning}
        annotations:
          summary: No build from the source has succeeded for two days.
      - alert: HopsketchFewPairsProved
        expr: >-
          sum by (job, instance) (rate(hopsketch_pairs_proved_total{route="/distance"}[15m]))
          / sum by (job, instance) (rate(hopsketch_pairs_total{route="/distance"}[15m])) < 0.99
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of distances are only bounds. Raise the budget, or build with more hubs.
