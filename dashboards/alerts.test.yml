# promtool test rules dashboards/alerts.test.yml
# Each alert is shown quiet first, and then firing.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: one instance of two is enough
    interval: 1m
    input_series:
      - series: up{job="assent", instance="a:8080"}
        values: 1x4 0x20
      - series: up{job="assent", instance="b:8080"}
        values: 1x9 0x20
    alert_rule_test:
      - {alertname: AssentDown, eval_time: 9m, exp_alerts: []}
      - alertname: AssentDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No Assent instance answers, so withdrawals do not reach the datasets.
              runbook: Start an instance; if it exits, its last log line gives the remedy. Keep consumers off the datasets meanwhile.

  - name: a restart is no outage
    interval: 1m
    input_series:
      - series: up{job="assent", instance="a:8080"}
        values: 1 0 0 1x6 0x20
    alert_rule_test:
      - {alertname: AssentInstanceDown, eval_time: 10m, exp_alerts: []}
      - alertname: AssentInstanceDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent, instance: "a:8080"}
            exp_annotations:
              summary: An Assent instance does not answer.
              runbook: The others take its slots over. Read its log and restart it.

  - name: a short catch-up is no fault
    interval: 1m
    input_series:
      - series: assent_view_fresh{job="assent", instance="a:8080"}
        values: 0 1x8 0x20
    alert_rule_test:
      - {alertname: AssentViewStale, eval_time: 10m, exp_alerts: []}
      - alertname: AssentViewStale
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical, job: assent, instance: "a:8080"}
            exp_annotations:
              summary: 'A view is stale: it answers checks with 503 and adds no rows.'
              runbook: If assent_input_lag_records is falling, wait. Otherwise run `assent doctor`, and look for an open transaction on the consent topic.

  - name: slots are summed over instances
    interval: 1m
    input_series:
      - series: assent_slots{job="assent", instance="a:8080"}
        values: 4x30
      - series: assent_slots{job="assent", instance="b:8080"}
        values: 4x30
      - series: assent_slots_owned{job="assent", instance="a:8080"}
        values: 2x30
      - series: assent_slots_owned{job="assent", instance="b:8080"}
        values: 2x9 0x20
    alert_rule_test:
      - {alertname: AssentSlotsUnowned, eval_time: 9m, exp_alerts: []}
      - alertname: AssentSlotsUnowned
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: assent}
            exp_annotations:
              summary: A slot has no owner, so nothing is removed from its partitions.
              runbook: Look in the instances' logs for consumer group or transaction errors, and check their Kafka ACLs.

  - name: removals slow down
    interval: 1m
    input_series:
      - series: assent_removal_latency_seconds_bucket{job="assent", instance="a:8080", le="1"}
        values: 0+100x10 1000x20
      - series: assent_removal_latency_seconds_bucket{job="assent", instance="a:8080", le="10"}
        values: 0+100x31
      - series: assent_removal_latency_seconds_bucket{job="assent", instance="a:8080", le="+Inf"}
        values: 0+100x31
    alert_rule_test:
      - {alertname: AssentRemovalsSlow, eval_time: 10m, exp_alerts: []}
      - alertname: AssentRemovalsSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: assent}
            exp_annotations:
              summary: Withdrawals take more than 5 s to reach the datasets.
              runbook: On the operations dashboard, lag points to Assent's CPU or disk, and slow transactions point to the brokers.

  - name: old errors do not count
    interval: 1m
    input_series:
      - series: assent_view_write_errors_total{job="assent", instance="a:8080"}
        values: 3x9 4+1x10
    alert_rule_test:
      - {alertname: AssentViewWriteErrors, eval_time: 9m, exp_alerts: []}
      - alertname: AssentViewWriteErrors
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, job: assent, instance: "a:8080"}
            exp_annotations:
              summary: The view cannot be written.
              runbook: Free space in the state folder, or mend its disk. Assent retries and loses nothing.

  - name: bad input is not our fault
    interval: 1m
    input_series:
      - series: assent_http_requests_total{job="assent", instance="a:8080", operation="record", status="4xx"}
        values: 0+5x20
      - series: assent_http_requests_total{job="assent", instance="a:8080", operation="record", status="5xx"}
        values: 0x9 1+1x10
    alert_rule_test:
      - {alertname: AssentCannotRecord, eval_time: 9m, exp_alerts: []}
      - alertname: AssentCannotRecord
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: assent}
            exp_annotations:
              summary: The HTTP API fails to record consent, and withdrawals may be among it.
              runbook: Run `assent doctor` to see why Kafka does not acknowledge. Make sure that the forms retry.

  - name: a dataset stays stale
    interval: 1m
    input_series:
      - series: assent_dataset_jobs{job="assent", instance="a:8080", dataset="news", state="stale"}
        values: 0 4 4 0x6 4x20
    alert_rule_test:
      - {alertname: AssentDatasetStale, eval_time: 10m, exp_alerts: []}
      - alertname: AssentDatasetStale
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent, dataset: news}
            exp_annotations:
              summary: Dataset news is stale, and gets no new rows.
              runbook: '`assent datasets` says whether the view or the source is behind.'

  - name: a cancelled dataset has not failed
    interval: 1m
    input_series:
      - series: assent_dataset_jobs{job="assent", instance="a:8080", dataset="old", state="cancelled"}
        values: 4x30
      - series: assent_dataset_jobs{job="assent", instance="a:8080", dataset="news", state="failed"}
        values: 0x9 4x20
    alert_rule_test:
      - {alertname: AssentDatasetFailed, eval_time: 9m, exp_alerts: []}
      - alertname: AssentDatasetFailed
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent, dataset: news}
            exp_annotations:
              summary: Dataset news has failed, and is empty.
              runbook: '`assent datasets` names the cause. Mend the DSD or the source and request it again, or cancel it.'

  - name: being fenced is no failure
    interval: 1m
    input_series:
      - series: assent_transactions_total{job="assent", instance="a:8080", outcome="fenced"}
        values: 0+1x30
      - series: assent_transactions_total{job="assent", instance="a:8080", outcome="failed"}
        values: 0x9 1+1x20
    alert_rule_test:
      - {alertname: AssentTransactionsFailing, eval_time: 10m, exp_alerts: []}
      - alertname: AssentTransactionsFailing
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent, instance: "a:8080", outcome: failed}
            exp_annotations:
              summary: Transactions keep failing.
              runbook: The log gives Kafka's error. Check the brokers' in-sync replicas and the ACL on the transactional ids.

  - name: one error passes
    interval: 1m
    input_series:
      - series: assent_source_errors_total{job="assent", instance="a:8080", source="customers"}
        values: 0 1x13 2+1x20
    alert_rule_test:
      - {alertname: AssentSourceErrors, eval_time: 14m, exp_alerts: []}
      - alertname: AssentSourceErrors
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent, source: customers}
            exp_annotations:
              summary: Source customers cannot be read. Its datasets keep their rows, and removals go on.
              runbook: Run `assent doctor`, which tries each source.

  - name: the registry stays down
    interval: 1m
    input_series:
      - series: assent_registry_errors_total{job="assent", instance="a:8080"}
        values: 0x9 1+1x20
    alert_rule_test:
      - {alertname: AssentRegistryErrors, eval_time: 10m, exp_alerts: []}
      - alertname: AssentRegistryErrors
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent}
            exp_annotations:
              summary: The schema registry cannot be reached, and input that needs it waits.
              runbook: Run `assent doctor`, and check the registry's address, certificate and login.

  - name: a hold is left open
    interval: 1m
    input_series:
      - series: assent_people_held{job="assent", instance="a:8080"}
        values: 2x30
      - series: assent_people_held{job="assent", instance="b:8080"}
        values: 2x30
    alert_rule_test:
      - {alertname: AssentPeopleHeld, eval_time: 14m, exp_alerts: []}
      - alertname: AssentPeopleHeld
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent}
            exp_annotations:
              summary: People are kept out of every dataset because an unreadable event names them.
              runbook: Correct or dismiss each event with `assent dead-letters`, and mend its producer.

  - name: a letter is left open
    interval: 1m
    input_series:
      - series: assent_dead_letters_open{job="assent", instance="a:8080"}
        values: 1x30
    alert_rule_test:
      - {alertname: AssentDeadLetters, eval_time: 14m, exp_alerts: []}
      - alertname: AssentDeadLetters
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent}
            exp_annotations:
              summary: Unreadable records are waiting. One that names nobody may be a withdrawal that has had no effect.
              runbook: Read them with `assent dead-letters`, then correct or dismiss each.

  - name: a form has a typo
    interval: 1m
    input_series:
      - series: assent_events_total{job="assent", instance="a:8080", input="consents", outcome="applied"}
        values: 0+9x40
      - series: assent_events_total{job="assent", instance="a:8080", input="consents", outcome="unknown_purpose"}
        values: 0x9 1+1x30
    alert_rule_test:
      - {alertname: AssentUnknownNames, eval_time: 20m, exp_alerts: []}
      - alertname: AssentUnknownNames
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent, outcome: unknown_purpose}
            exp_annotations:
              summary: Consent events keep naming a policy, version or purpose that no revision defines.
              runbook: Compare the producers' spelling with the policies in the console, or send the missing revision.

  - name: new erasures after each rewrite are not overdue
    interval: 1m
    input_series:
      - series: assent_view_erasures_pending{job="assent", instance="a:8080"}
        values: 1+1x59 1+1x59 1+1x59 1+1x240
    alert_rule_test:
      - {alertname: AssentErasureOverdue, eval_time: 230m, exp_alerts: []}
      - alertname: AssentErasureOverdue
        eval_time: 370m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent, instance: "a:8080"}
            exp_annotations:
              summary: Erased people's bytes have stayed in the view's files for over two hours.
              runbook: Check `erasure_delay`, and that the state folder has room for a second copy of the view.

  - name: an erasure that stays in the archive
    interval: 1m
    input_series:
      - series: assent_erasure_overdue_seconds{job="assent", instance="a:8080", place="archive"}
        values: 0x9 60+60x20
    alert_rule_test:
      - {alertname: AssentLogErasureOverdue, eval_time: 15m, exp_alerts: []}
      - alertname: AssentLogErasureOverdue
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent, place: archive}
            exp_annotations:
              summary: An erasure is past its stated time in the archive.
              runbook: Read the log of the instance that owns slot 0, and check that the brokers' log cleaner runs. See docs/erasure.md.

  - name: an instance that is up but cannot work
    interval: 1m
    input_series:
      - series: assent_instance_unfit{job="assent", instance="a:8080"}
        values: 0x4 1x20
    alert_rule_test:
      - {alertname: AssentInstanceUnfit, eval_time: 4m, exp_alerts: []}
      - alertname: AssentInstanceUnfit
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: assent, instance: "a:8080"}
            exp_annotations:
              summary: An instance cannot do the work of slots, because of its clock, its settings or Kafka.
              runbook: Run `assent doctor`, which gives each instance's cause. Where no other instance is fit, removals may have stopped.

  - name: a consumer stops, and then vanishes
    interval: 1m
    input_series:
      - series: assent_dataset_unread_removal_seconds{job="assent", instance="a:8080", dataset="news", group="mailer"}
        values: 0+60x200
      - series: assent_tombstone_retention_seconds{job="assent", instance="a:8080"}
        values: 14400x200
      - series: assent_dataset_consumer_groups{job="assent", instance="a:8080", dataset="news", state="present"}
        values: 1x149 0x50
      - series: assent_dataset_consumer_groups{job="assent", instance="a:8080", dataset="news", state="vanished"}
        values: 0x149 1x50
    alert_rule_test:
      - {alertname: AssentRemovalUnread, eval_time: 60m, exp_alerts: []}
      - alertname: AssentRemovalUnread
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent, dataset: news, group: mailer}
            exp_annotations:
              summary: Group mailer has not read a removal from news that is over an hour old.
              runbook: Its copy holds a row without consent. Start or mend that consumer. If it holds no copy any more, run `assent groups retire`.
      - {alertname: AssentRemovalNearlyExpired, eval_time: 120m, exp_alerts: []}
      - alertname: AssentRemovalNearlyExpired
        eval_time: 130m
        exp_alerts:
          - exp_labels: {severity: critical, job: assent, dataset: news, group: mailer}
            exp_annotations:
              summary: Group mailer has used up half of tombstone_retention, and may miss a removal from news.
              runbook: Have it catch up now. Once the tombstone has expired, it must drop its copy and read the topic anew.
      - {alertname: AssentConsumerGroupMissing, eval_time: 150m, exp_alerts: []}
      - alertname: AssentConsumerGroupMissing
        eval_time: 170m
        exp_alerts:
          - exp_labels: {severity: warning, job: assent, dataset: news}
            exp_annotations:
              summary: A consumer group of news has vanished, was never seen, or has missed a removal.
              runbook: Run `assent groups`. Bring the consumer back with an empty copy, or delete its copy, and then retire the group.
