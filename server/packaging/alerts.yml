# Prometheus alert rules, on the metrics of `listpackd --queues --listen`.
groups:
  # A replica has the same queues as its primary, so these alerts fire only for a primary.
  - name: listpackd-queues
    rules:
      # A plain list that gets pushes, but keeps its length for a day, is taken for a capped feed.
      - alert: ListpackdQueueOld
        expr: >-
          (listpackd_queue_oldest_age_seconds > 900
          unless (changes(listpackd_queue_waiting_jobs{library="list"}[1d]) == 0
          and increase(listpackd_queue_added_jobs_total[1d]) > 0))
          and on (job, instance) listpackd_primary == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A job has waited for {{ $value | humanizeDuration }} in {{ $labels.queue }} on {{ $labels.instance }}"
          remedy: docs/incidents.md#jobs-wait-too-long

      - alert: ListpackdQueueGrowing
        expr: >-
          listpackd_queue_waiting_jobs > 1000 and deriv(listpackd_queue_waiting_jobs[10m]) > 0
          and on (job, instance) listpackd_primary == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.queue }} on {{ $labels.instance }} has grown for 30 minutes, to {{ $value }} jobs"
          remedy: docs/incidents.md#a-queue-keeps-growing

      - alert: ListpackdQueueWithoutWorkers
        expr: >-
          listpackd_queue_waiting_jobs > 0 and listpackd_queue_workers == 0
          and on (job, instance) listpackd_primary == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.queue }} on {{ $labels.instance }} has {{ $value }} jobs and no worker"
          remedy: docs/incidents.md#a-queue-has-no-workers

  # Both the last hour and the last ten minutes have to point to the limit, so that one burst
  # fires no forecast.
  - name: listpackd-headroom
    rules:
      - alert: ListpackdMemoryFullSoon
        expr: >-
          predict_linear(listpackd_memory_left_bytes[1h], 4 * 3600) < 0
          and predict_linear(listpackd_memory_left_bytes[10m], 4 * 3600) < 0
          and listpackd_memory_relieved == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} will reach maxmemory within 4 hours"
          remedy: docs/incidents.md#memory-is-running-out

      - alert: ListpackdMemoryRunningOut
        expr: >-
          listpackd_memory_used_bytes > 9 * listpackd_memory_left_bytes
          and listpackd_memory_relieved == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is close to maxmemory, and will refuse new jobs"
          remedy: docs/incidents.md#memory-is-running-out

      - alert: ListpackdMachineMemoryRunningOut
        expr: >-
          listpackd_resident_memory_bytes / (listpackd_available_memory_bytes > 0) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses 90% of the memory of its container or machine"
          remedy: docs/incidents.md#memory-is-running-out

      - alert: ListpackdDiskFullSoon
        expr: >-
          (predict_linear(listpackd_spill_left_bytes[1h], 4 * 3600) < 0
          and predict_linear(listpackd_spill_left_bytes[10m], 4 * 3600) < 0)
          or (predict_linear(listpackd_disk_left_bytes[1h], 4 * 3600) < 0
          and predict_linear(listpackd_disk_left_bytes[10m], 4 * 3600) < 0)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} will fill its disk or its spill space within 4 hours"
          remedy: docs/incidents.md#the-disk-is-running-out

      - alert: ListpackdSpillSpaceRunningOut
        expr: >-
          listpackd_spill_used_bytes > 4 * listpackd_spill_left_bytes
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has used 80% of its spill space"
          remedy: docs/incidents.md#the-disk-is-running-out

      - alert: ListpackdDiskRunningOut
        expr: >-
          listpackd_disk_left_bytes < listpackd_disk_reserve_bytes
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has less free disk space than its files may need"
          remedy: docs/incidents.md#the-disk-is-running-out

      - alert: ListpackdRefusesJobs
        expr: >-
          increase(listpackd_oom_errors_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes for lack of memory or spill space"
          remedy: docs/incidents.md#memory-is-running-out

  - name: listpackd-health
    rules:
      - alert: ListpackdDown
        expr: >-
          listpackd_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          remedy: docs/incidents.md#the-server-is-down

      - alert: ListpackdNotWatched
        expr: >-
          absent(listpackd_up)
          or (up == 0 and on (job, instance) count_over_time(listpackd_up[1d]))
          or (listpackd_queues_incomplete == 1 and listpackd_loading == 0 and listpackd_primary == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Metrics of listpackd are missing, so other alerts cannot fire"
          remedy: docs/incidents.md#metrics-are-missing

      - alert: ListpackdDiskFailing
        expr: >-
          listpackd_aof_write_failing == 1 or listpackd_aof_rewrite_failing == 1
          or listpackd_snapshot_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its AOF or a snapshot"
          remedy: docs/incidents.md#the-disk-fails

      - alert: ListpackdSpillFileFailing
        expr: >-
          increase(listpackd_spill_read_errors_total[10m]) > 0
          or increase(listpackd_spill_write_errors_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot read or write its spill file"
          remedy: docs/incidents.md#the-disk-fails

      - alert: ListpackdDiskSlow
        expr: >-
          increase(listpackd_slow_fsyncs_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has taken over 2 seconds to fsync its AOF"
          remedy: docs/incidents.md#the-server-is-slow

      - alert: ListpackdReplicaDown
        expr: >-
          listpackd_primary_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost its primary"
          remedy: docs/incidents.md#a-replica-is-down-or-behind

      - alert: ListpackdReplicaLost
        expr: >-
          listpackd_replicas < max_over_time(listpackd_replicas[1h]) and listpackd_primary == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has fewer replicas than within the last hour"
          remedy: docs/incidents.md#a-replica-is-down-or-behind

      - alert: ListpackdReplicaBehind
        expr: >-
          listpackd_replica_lag_seconds > 10 or listpackd_replica_lag_bytes > 64e6
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a replica that is 10 seconds or 64 MB behind"
          remedy: docs/incidents.md#a-replica-is-down-or-behind

      - alert: ListpackdWritesRefused
        expr: >-
          listpackd_writes_refused == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes, since it may no longer be the primary"
          remedy: docs/incidents.md#a-primary-refuses-writes

      - alert: ListpackdDataRescued
        expr: >-
          listpackd_rescue_files > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a rescued-* file, with jobs that its primary may lack"
          remedy: docs/incidents.md#there-is-a-rescue-file
