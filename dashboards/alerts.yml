# Prometheus alert rules. The first two expect the scrape job to be named `assent`.
groups:
  - name: assent
    rules:
      - alert: AssentDown
        expr: absent(up{job="assent"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No Assent instance answers, so withdrawals do not reach the datasets.
          runbook: Start an instance; if it exits, its last log line gives the remedy. Keep consumers off the datasets meanwhile.

      - alert: AssentInstanceDown
        expr: up{job="assent"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: An Assent instance does not answer.
          runbook: The others take its slots over. Read its log and restart it.

      - alert: AssentViewStale
        expr: assent_view_fresh == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'A view is stale: it answers checks with 503 and adds no rows.'
          runbook: If assent_input_lag_records is falling, wait. Otherwise run `assent doctor`, and look for an open transaction on the consent topic.

      - alert: AssentInstanceUnfit
        expr: assent_instance_unfit == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: An instance cannot do the work of slots, because of its clock, its settings or Kafka.
          runbook: Run `assent doctor`, which gives each instance's cause. Where no other instance is fit, removals may have stopped.

      - alert: AssentSlotsUnowned
        expr: sum by (job) (assent_slots_owned) < max by (job) (assent_slots)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A slot has no owner, so nothing is removed from its partitions.
          runbook: Look in the instances' logs for consumer group or transaction errors, and check their Kafka ACLs.

      - alert: AssentRemovalsSlow
        expr: histogram_quantile(0.99, sum by (job, le) (rate(assent_removal_latency_seconds_bucket[5m]))) > 5
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Withdrawals take more than 5 s to reach the datasets.
          runbook: On the operations dashboard, lag points to Assent's CPU or disk, and slow transactions point to the brokers.

      - alert: AssentViewWriteErrors
        expr: increase(assent_view_write_errors_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The view cannot be written.
          runbook: Free space in the state folder, or mend its disk. Assent retries and loses nothing.

      - alert: AssentCannotRecord
        expr: sum by (job) (increase(assent_http_requests_total{operation="record", status="5xx"}[5m])) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The HTTP API fails to record consent, and withdrawals may be among it.
          runbook: Run `assent doctor` to see why Kafka does not acknowledge. Make sure that the forms retry.

      - alert: AssentDatasetStale
        expr: sum by (job, dataset) (assent_dataset_jobs{state="stale"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Dataset {{ $labels.dataset }} is stale, and gets no new rows.
          runbook: '`assent datasets` says whether the view or the source is behind.'

      - alert: AssentDatasetFailed
        expr: sum by (job, dataset) (assent_dataset_jobs{state="failed"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Dataset {{ $labels.dataset }} has failed, and is empty.
          runbook: '`assent datasets` names the cause. Mend the DSD or the source and request it again, or cancel it.'

      - alert: AssentTransactionsFailing
        expr: rate(assent_transactions_total{outcome="failed"}[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Transactions keep failing.
          runbook: The log gives Kafka's error. Check the brokers' in-sync replicas and the ACL on the transactional ids.

      - alert: AssentSourceErrors
        expr: sum by (job, source) (rate(assent_source_errors_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Source {{ $labels.source }} cannot be read. Its datasets keep their rows, and removals go on.
          runbook: Run `assent doctor`, which tries each source.

      - alert: AssentRegistryErrors
        expr: sum by (job) (rate(assent_registry_errors_total[2m])) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: The schema registry cannot be reached, and input that needs it waits.
          runbook: Run `assent doctor`, and check the registry's address, certificate and login.

      - alert: AssentPeopleHeld
        expr: max by (job) (assent_people_held) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: People are kept out of every dataset because an unreadable event names them.
          runbook: Correct or dismiss each event with `assent dead-letters`, and mend its producer.

      - alert: AssentDeadLetters
        expr: max by (job) (assent_dead_letters_open) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Unreadable records are waiting. One that names nobody may be a withdrawal that has had no effect.
          runbook: Read them with `assent dead-letters`, then correct or dismiss each.

      - alert: AssentUnknownNames
        expr: max by (job, outcome) (rate(assent_events_total{outcome=~"unknown_.*"}[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Consent events keep naming a policy, version or purpose that no revision defines.
          runbook: Compare the producers' spelling with the policies in the console, or send the missing revision.

      - alert: AssentErasureOverdue
        expr: assent_view_erasures_pending > 0 and resets(assent_view_erasures_pending[1h]) == 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: Erased people's bytes have stayed in the view's files for over two hours.
          runbook: Check `erasure_delay`, and that the state folder has room for a second copy of the view.

      - alert: AssentLogErasureOverdue
        expr: max by (job, place) (assent_erasure_overdue_seconds) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: An erasure is past its stated time in the {{ $labels.place }}.
          runbook: Read the log of the instance that owns slot 0, and check that the brokers' log cleaner runs. See docs/erasure.md.

      - alert: AssentRemovalUnread
        expr: max by (job, dataset, group) (assent_dataset_unread_removal_seconds) > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Group {{ $labels.group }} has not read a removal from {{ $labels.dataset }} that is over an hour old.
          runbook: Its copy holds a row without consent. Start or mend that consumer. If it holds no copy any more, run `assent groups retire`.

      - alert: AssentRemovalNearlyExpired
        expr: max by (job, dataset, group) (assent_dataset_unread_removal_seconds) > on (job) group_left max by (job) (assent_tombstone_retention_seconds) / 2
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Group {{ $labels.group }} has used up half of tombstone_retention, and may miss a removal from {{ $labels.dataset }}.
          runbook: Have it catch up now. Once the tombstone has expired, it must drop its copy and read the topic anew.

      - alert: AssentConsumerGroupMissing
        expr: max by (job, dataset) (assent_dataset_consumer_groups{state!="present"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A consumer group of {{ $labels.dataset }} has vanished, was never seen, or has missed a removal.
          runbook: Run `assent groups`. Bring the consumer back with an empty copy, or delete its copy, and then retire the group.
