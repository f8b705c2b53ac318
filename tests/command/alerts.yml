# SPDX-License-Identifier: GPL-2.0
# For `promtool test rules`. Each test has cases that must fire, and cases beside them that must not.
rule_files: [../../tools/packaging/monitoring/alerts.yml]
tests:
  - name: a fence is empty if it has neither threads nor CPUs
    input_series:
      - {series: 'resctrl_group_fenced{instance="a", group="/empty"}', values: 1x30}
      - {series: 'resctrl_group_threads{instance="a", group="/empty"}', values: 0x30}
      - {series: 'resctrl_group_cpus{instance="a", group="/empty"}', values: 0x30}
      - {series: 'resctrl_group_fenced{instance="b", group="/empty"}', values: 1x30}
      - {series: 'resctrl_group_threads{instance="b", group="/empty"}', values: 0x9 3 0x20}
      - {series: 'resctrl_group_cpus{instance="b", group="/empty"}', values: 0x30}
      - {series: 'resctrl_group_fenced{instance="a", group="/cpus"}', values: 1x30}
      - {series: 'resctrl_group_threads{instance="a", group="/cpus"}', values: 0x30}
      - {series: 'resctrl_group_cpus{instance="a", group="/cpus"}', values: 2x30}
      - {series: 'resctrl_group_fenced{instance="a", group="/open"}', values: 0x30}
      - {series: 'resctrl_group_threads{instance="a", group="/open"}', values: 0x30}
      - {series: 'resctrl_group_cpus{instance="a", group="/open"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 14m, alertname: ResctrlEmptyFence}
      - eval_time: 20m
        alertname: ResctrlEmptyFence
        exp_alerts:
          - exp_labels: {instance: a, group: /empty, severity: info}
            exp_annotations:
              summary: The fence /empty on a has no threads and no CPUs.
              description: Its service is stopped, or runs unfenced under another name. Run `resctrl doctor`.

  - name: only drift that lasts counts
    input_series:
      - {series: 'resctrl_group_drift{instance="a", group="/held"}', values: 2x30}
      - {series: 'resctrl_group_drift{instance="a", group="/restored"}', values: 0x14 1x15}
      - {series: 'resctrl_group_drift{instance="a", group="/same"}', values: 0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: ResctrlDrift
        exp_alerts:
          - exp_labels: {instance: a, group: /held, severity: warning}
            exp_annotations:
              summary: /held on a differs from the file.
              description: An operator or another program has changed it. `systemctl reload resctrl-daemon` restores it.

  - name: a missed limit shows in the module's time or in the traffic, and alerts once
    input_series:
      - {series: 'resctrl_bandwidth_over_limit_seconds_total{instance="a", group="/time", domain="0"}', values: 0+50x30}
      - {series: 'resctrl_bandwidth_over_limit_seconds_total{instance="a", group="/time", domain="1"}', values: 0+10x30}
      - {series: 'resctrl_bandwidth_over_limit_seconds_total{instance="a", group="/both", domain="0"}', values: 0+60x30}
      - {series: 'resctrl_control_group_local_memory_bytes_total{instance="a", group="/both", domain="0"}', values: 0+12000x30}
      - {series: 'resctrl_bandwidth_limit_bytes_per_second{instance="a", group="/both", domain="0", resource="MB"}', values: 100x30}
      - {series: 'resctrl_control_group_local_memory_bytes_total{instance="a", group="/traffic", domain="0"}', values: 0+12000x30}
      - {series: 'resctrl_bandwidth_limit_bytes_per_second{instance="a", group="/traffic", domain="0", resource="MB"}', values: 100x30}
      - {series: 'resctrl_control_group_local_memory_bytes_total{instance="a", group="/near", domain="0"}', values: 0+6600x30}
      - {series: 'resctrl_bandwidth_limit_bytes_per_second{instance="a", group="/near", domain="0", resource="MB"}', values: 100x30}
      - {series: 'resctrl_bandwidth_limit_bytes_per_second{instance="a", group="/near", domain="0", resource="SMBA"}', values: 1x30}
      - {series: 'resctrl_control_group_local_memory_bytes_total{instance="a", group="/", domain="0"}', values: 0+12000x30}
      - {series: 'resctrl_bandwidth_limit_bytes_per_second{instance="a", group="/", domain="0", resource="MB"}', values: Inf+0x30}
    promql_expr_test:
      - eval_time: 20m
        expr: count by (group, domain) (ALERTS{alertname="ResctrlLimitMissed", alertstate="firing"})
        exp_samples:
          - {labels: '{group="/time", domain="0"}', value: 1}
          - {labels: '{group="/both", domain="0"}', value: 1}
          - {labels: '{group="/traffic", domain="0"}', value: 1}

  - name: ids run out, but not on a machine that has none, and not through the daemon's own counting
    input_series:
      - {series: 'resctrl_classes{instance="full"}', values: 15x30}
      - {series: 'resctrl_classes_free{instance="full"}', values: 1x30}
      - {series: 'resctrl_rmids{instance="full"}', values: 200x30}
      - {series: 'resctrl_rmids_free{instance="full"}', values: 15x30}
      - {series: 'resctrl_rmids_counting_services{instance="full"}', values: 0x30}
      - {series: 'resctrl_classes{instance="busy"}', values: 15x30}
      - {series: 'resctrl_classes_free{instance="busy"}', values: 2x30}
      - {series: 'resctrl_rmids{instance="busy"}', values: 200x30}
      - {series: 'resctrl_rmids_free{instance="busy"}', values: 15x30}
      - {series: 'resctrl_rmids_counting_services{instance="busy"}', values: 150x30}
      - {series: 'resctrl_classes{instance="none"}', values: 1x30}
      - {series: 'resctrl_classes_free{instance="none"}', values: 0x30}
      - {series: 'resctrl_rmids{instance="none"}', values: 0x30}
      - {series: 'resctrl_rmids_free{instance="none"}', values: 0x30}
      - {series: 'resctrl_rmids_counting_services{instance="none"}', values: 0x30}
    promql_expr_test:
      - eval_time: 20m
        expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="ResctrlClassesRunningOut", instance="full"}', value: 1}
          - {labels: '{alertname="ResctrlRmidsRunningOut", instance="full"}', value: 1}

  - name: trouble with the file alerts unless it ends soon
    input_series:
      - {series: 'resctrl_config_last_reload_successful{instance="bad"}', values: 0x30}
      - {series: 'resctrl_config_settings_left_out{instance="bad"}', values: 1x30}
      - {series: 'resctrl_daemon_keeping{instance="bad"}', values: 0x30}
      - {series: 'resctrl_config_last_reload_successful{instance="brief"}', values: 1x17 0x12}
      - {series: 'resctrl_config_settings_left_out{instance="brief"}', values: 0x17 1x12}
      - {series: 'resctrl_daemon_keeping{instance="brief"}', values: 1x17 0x12}
    promql_expr_test:
      - eval_time: 20m
        expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="ResctrlFileRefused", instance="bad"}', value: 1}
          - {labels: '{alertname="ResctrlSettingsLeftOut", instance="bad"}', value: 1}
          - {labels: '{alertname="ResctrlFileNotKept", instance="bad"}', value: 1}
