# Prometheus alert rules for listpackd, on the metrics of redis_exporter.
# The rules that use redis_script_values need the exporter to run with --script exporter.lua.
groups:
  - name: listpackd
    rules:
      # The exporter's script waits while the server loads its data, so that scrape fails.
      - alert: ListpackdDown
        expr: >-
          redis_up == 0 unless redis_loading_dump_file == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      # A server that spills to disk stays at 94% of maxmemory by design. It goes above that only
      # when nothing more can be spilled, so its threshold is 96% instead of 90%.
      - alert: ListpackdMemoryRunningOut
        expr: >-
          (redis_memory_used_bytes - redis_mem_not_counted_for_eviction_bytes)
          / (redis_memory_max_bytes > 0) > 0.96
          or ((redis_memory_used_bytes - redis_mem_not_counted_for_eviction_bytes)
          / (redis_memory_max_bytes > 0) > 0.9
          unless ignoring (key) redis_script_values{key="spill_max"} > 0)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is close to maxmemory, and will refuse new jobs"

      - alert: ListpackdMachineMemoryRunningOut
        expr: >-
          redis_memory_used_rss_bytes / redis_total_system_memory_bytes > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses 80% of the machine's memory"

      - alert: ListpackdSpillSpaceRunningOut
        expr: >-
          (redis_script_values{key="list_spilled_bytes"}
          + ignoring (key) redis_script_values{key="spilled_value_bytes"})
          / ignoring (key) (redis_script_values{key="spill_max"} > 0) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has used 80% of spill-max"

      # The series does not exist until the first OOM error, so increase() misses that error. The
      # second clause catches it, if the server was up and scraped 5 minutes ago or has started since.
      - alert: ListpackdRefusesJobs
        expr: >-
          increase(redis_errors_total{err="OOM"}[5m]) > 0
          or (redis_errors_total{err="OOM"} unless redis_errors_total{err="OOM"} offset 5m
          and ignoring (err) (redis_up offset 5m == 1 or redis_uptime_in_seconds < 300))
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes for lack of memory or spill space"

      - alert: ListpackdDiskFailing
        expr: >-
          redis_aof_last_write_status == 0 or redis_aof_last_bgrewrite_status == 0
          or redis_rdb_last_bgsave_status == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its AOF or a snapshot"

      - alert: ListpackdSpillFileFailing
        expr: >-
          increase(redis_script_values{key="list_spill_read_errors"}[10m]) > 0
          or increase(redis_script_values{key="list_spill_write_errors"}[10m]) > 0
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot read or write its spill file"

      - alert: ListpackdDiskSlow
        expr: >-
          increase(redis_aof_delayed_fsync[10m]) > 0
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has taken over 2 seconds to fsync its AOF"

      - alert: ListpackdReplicaDown
        expr: >-
          redis_master_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost its primary"

      - alert: ListpackdReplicaLost
        expr: >-
          redis_connected_slaves < max_over_time(redis_connected_slaves[1h])
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has fewer replicas than within the last hour"

      - alert: ListpackdReplicaBehind
        expr: >-
          redis_connected_slave_lag_seconds > 10
          or on (instance, job, slave_ip, slave_port)
          (-redis_connected_slave_offset_bytes + on (instance, job) group_left redis_master_repl_offset) > 64e6
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a replica that is 10 seconds or 64 MB behind"

      - alert: ListpackdWritesRefused
        expr: >-
          redis_script_values{key="writes_refused"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes, since it may no longer be the primary"

      - alert: ListpackdDataRescued
        expr: >-
          redis_script_values{key="rescue_files"} > 0
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a rescued-* file, with jobs that its primary may lack"
