# For `promtool test rules`. A sample is a minute. Each alert has a case that fires it, and one close by that does not.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: one replica loses its database, and then the other stops answering
    interval: 1m
    input_series:
      - {series: 'stagewise_ready{job="stagewise", instance="a"}', values: 1x4 0x25}
      - {series: 'stagewise_ready{job="stagewise", instance="b"}', values: 1x9 stale}
      - {series: 'up{job="stagewise", instance="b"}', values: 1x9 0x20}
      - {series: 'up{job="other", instance="c"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 6m, alertname: StagewiseReplicaNotReady}
      - eval_time: 7m
        alertname: StagewiseReplicaNotReady
        exp_alerts:
          - exp_labels: {severity: warning, job: stagewise, instance: a}
            exp_annotations: {summary: a cannot use its database.}
      - {eval_time: 11m, alertname: StagewiseUnavailable}
      - eval_time: 12m
        alertname: StagewiseUnavailable
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No Stagewise server is ready.}
      - {eval_time: 14m, alertname: StagewiseReplicaDown}
      - eval_time: 15m
        alertname: StagewiseReplicaDown
        exp_alerts:
          - exp_labels: {severity: warning, job: stagewise, instance: b}
            exp_annotations: {summary: b does not answer Prometheus.}

  - name: a server restarts again and again
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="stagewise", instance="a"}', values: 0x4 300x4 600x4 900x4}
    alert_rule_test:
      - {eval_time: 14m, alertname: StagewiseRestarting}
      - eval_time: 15m
        alertname: StagewiseRestarting
        exp_alerts:
          - exp_labels: {severity: warning, job: stagewise, instance: a}
            exp_annotations: {summary: a restarted three times or more in 30 minutes.}

  - name: a first internal error, a quiet spell, and a second
    interval: 1m
    input_series:
      - {series: 'stagewise_requests_total{job="stagewise", rpc="RunLook", status="INTERNAL"}', values: _x5 1x34 2x10}
      - {series: 'stagewise_requests_total{job="stagewise", rpc="GetTrial", status="NOT_FOUND"}', values: 0+1x50}
    alert_rule_test:
      - {eval_time: 4m, alertname: StagewiseInternalError}
      - eval_time: 6m
        alertname: StagewiseInternalError
        exp_alerts: &internal
          - exp_labels: {severity: warning, rpc: RunLook}
            exp_annotations: {summary: RunLook failed with an internal error.}
      - {eval_time: 30m, alertname: StagewiseInternalError}
      - {eval_time: 41m, alertname: StagewiseInternalError, exp_alerts: *internal}

  - name: bad answers go from 4 calls a minute to 10, of 100
    interval: 1m
    input_series:
      - {series: 'stagewise_requests_total{job="stagewise", status="OK"}', values: 0+88x20 1830+70x20}
      - {series: 'stagewise_requests_total{job="stagewise", status="UNAVAILABLE"}', values: 0+4x20 90+10x20}
      - {series: 'stagewise_requests_total{job="stagewise", status="RESOURCE_EXHAUSTED"}', values: 0+4x20 90+10x20}
      - {series: 'stagewise_requests_total{job="stagewise", status="UNAUTHENTICATED"}', values: 0+4x20 90+10x20}
    alert_rule_test:
      - {eval_time: 20m, alertname: StagewiseCallsFailing}
      - {eval_time: 20m, alertname: StagewiseCallsRefused}
      - {eval_time: 20m, alertname: StagewiseCredentialsRefused}
      - eval_time: 40m
        alertname: StagewiseCallsFailing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: 10% of calls fail through no fault of the caller.}
      - eval_time: 40m
        alertname: StagewiseCallsRefused
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: 10% of calls are told to try again later.}
      - eval_time: 40m
        alertname: StagewiseCredentialsRefused
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: More than five calls a minute have no valid token.}

  - name: a lane goes from three quarters full to full
    interval: 1m
    input_series:
      - {series: 'stagewise_computations_running{job="stagewise", instance="a", lane="compute"}', values: 3x20 4x20}
      - {series: 'stagewise_computation_slots{job="stagewise", instance="a", lane="compute"}', values: 4x41}
    alert_rule_test:
      - {eval_time: 25m, alertname: StagewiseSaturated}
      - eval_time: 40m
        alertname: StagewiseSaturated
        exp_alerts:
          - exp_labels: {severity: warning, job: stagewise, instance: a, lane: compute}
            exp_annotations: {summary: The compute lane of a is nearly always full.}

  - name: slow searches are usual, and slow recording is not
    interval: 1m
    input_series:
      - {series: 'stagewise_request_duration_seconds_bucket{job="stagewise", rpc="SearchRank", le="2.5"}', values: 0x41}
      - {series: 'stagewise_request_duration_seconds_bucket{job="stagewise", rpc="SearchRank", le="10"}', values: 0+9x41}
      - {series: 'stagewise_request_duration_seconds_bucket{job="stagewise", rpc="SearchRank", le="+Inf"}', values: 0+9x41}
      - series: stagewise_request_duration_seconds_bucket{job="stagewise", rpc="RecordObservations", le="2.5"}
        values: 0+19x20 396+16x20
      - series: stagewise_request_duration_seconds_bucket{job="stagewise", rpc="RecordObservations", le="10"}
        values: 0+20x41
      - series: stagewise_request_duration_seconds_bucket{job="stagewise", rpc="RecordObservations", le="+Inf"}
        values: 0+20x41
    alert_rule_test:
      - {eval_time: 20m, alertname: StagewiseRecordingSlow}
      - eval_time: 40m
        alertname: StagewiseRecordingSlow
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Over a tenth of the calls that record or allocate take more than 2.5 seconds.}

  - name: file descriptors run out
    interval: 1m
    input_series:
      - {series: 'process_open_fds{job="stagewise", instance="a"}', values: 790x10 810x10}
      - {series: 'process_max_fds{job="stagewise", instance="a"}', values: 1000x21}
    alert_rule_test:
      - {eval_time: 10m, alertname: StagewiseFilesRunningOut}
      - eval_time: 20m
        alertname: StagewiseFilesRunningOut
        exp_alerts:
          - exp_labels: {severity: warning, job: stagewise, instance: a}
            exp_annotations: {summary: a uses over 80% of its file descriptors.}

  - name: an upgrade stalls halfway
    interval: 1m
    input_series:
      - {series: 'stagewise_build_info{job="stagewise", instance="a", version="1"}', values: 1x80}
      - {series: 'stagewise_build_info{job="stagewise", instance="b", version="1"}', values: 1x39 stale}
      - {series: 'stagewise_build_info{job="stagewise", instance="b", version="2"}', values: _x40 1x40}
    alert_rule_test:
      - {eval_time: 69m, alertname: StagewiseMixedVersions}
      - eval_time: 70m
        alertname: StagewiseMixedVersions
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Replicas have run different releases for 30 minutes.}

  - name: certificates ten minutes from having 14 days left, and 2
    interval: 1m
    input_series:
      - {series: 'stagewise_tls_certificate_expiry_seconds{job="stagewise", instance="a"}', values: 1210200x20}
      - {series: 'stagewise_tls_certificate_expiry_seconds{job="stagewise", instance="b"}', values: 173400x20}
    alert_rule_test:
      - eval_time: 9m
        alertname: StagewiseCertificateExpiring
        exp_alerts:
          - &expiring
            exp_labels: {severity: warning, job: stagewise, instance: b}
            exp_annotations: {summary: The certificate of b has less than 14 days left.}
      - eval_time: 11m
        alertname: StagewiseCertificateExpiring
        exp_alerts:
          - *expiring
          - exp_labels: {severity: warning, job: stagewise, instance: a}
            exp_annotations: {summary: The certificate of a has less than 14 days left.}
      - {eval_time: 9m, alertname: StagewiseCertificateEnding}
      - eval_time: 11m
        alertname: StagewiseCertificateEnding
        exp_alerts:
          - exp_labels: {severity: critical, job: stagewise, instance: b}
            exp_annotations: {summary: The certificate of b has less than 2 days left.}
