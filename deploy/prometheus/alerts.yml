# docs/deployment.md says what to do about each alert. The scrape job must be named `stagewise`.
groups:
  - name: stagewise
    rules:
      - alert: StagewiseUnavailable
        expr: absent(stagewise_ready{job="stagewise"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No Stagewise server is ready.

      - alert: StagewiseReplicaDown
        expr: up{job="stagewise"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus."

      - alert: StagewiseReplicaNotReady
        expr: stagewise_ready{job="stagewise"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use its database."

      - alert: StagewiseRestarting
        expr: changes(process_start_time_seconds{job="stagewise"}[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} restarted three times or more in 30 minutes."

      # A counter first appears at 1, which increase() does not count. The second half catches that first error.
      - alert: StagewiseInternalError
        expr: |
          count by (rpc) (
            increase(stagewise_requests_total{job="stagewise", status="INTERNAL"}[15m]) > 0
            or (
              stagewise_requests_total{job="stagewise", status="INTERNAL"} > 0
              unless stagewise_requests_total{job="stagewise", status="INTERNAL"} offset 15m
            )
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rpc }} failed with an internal error."

      - alert: StagewiseCallsFailing
        expr: |
          sum(rate(stagewise_requests_total{job="stagewise", status=~"INTERNAL|UNAVAILABLE"}[5m]))
            / sum(rate(stagewise_requests_total{job="stagewise"}[5m])) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls fail through no fault of the caller."

      - alert: StagewiseCallsRefused
        expr: |
          sum(rate(stagewise_requests_total{job="stagewise", status="RESOURCE_EXHAUSTED"}[5m]))
            / sum(rate(stagewise_requests_total{job="stagewise"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls are told to try again later."

      - alert: StagewiseSaturated
        expr: |
          avg_over_time(stagewise_computations_running{job="stagewise"}[15m])
            / stagewise_computation_slots{job="stagewise"} > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.lane }} lane of {{ $labels.instance }} is nearly always full."

      - alert: StagewiseRecordingSlow
        expr: |
          histogram_quantile(0.9, sum by (le) (
            rate(stagewise_request_duration_seconds_bucket{job="stagewise", rpc=~"RecordObservations|AllocateSubject"}[5m])
          )) > 2.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of the calls that record or allocate take more than 2.5 seconds.

      - alert: StagewiseCredentialsRefused
        expr: sum(rate(stagewise_requests_total{job="stagewise", status="UNAUTHENTICATED"}[5m])) * 60 > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than five calls a minute have no valid token.

      - alert: StagewiseFilesRunningOut
        expr: process_open_fds{job="stagewise"} / process_max_fds{job="stagewise"} > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses over 80% of its file descriptors."

      - alert: StagewiseMixedVersions
        expr: count(count by (version) (stagewise_build_info{job="stagewise"})) > 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Replicas have run different releases for 30 minutes.

      - alert: StagewiseCertificateExpiring
        expr: stagewise_tls_certificate_expiry_seconds{job="stagewise"} - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} has less than 14 days left."

      - alert: StagewiseCertificateEnding
        expr: stagewise_tls_certificate_expiry_seconds{job="stagewise"} - time() < 2 * 86400
        labels: {severity: critical}
        annotations:
          summary: "The certificate of {{ $labels.instance }} has less than 2 days left."
