# SPDX-License-Identifier: GPL-2.0
# Prometheus alert rules for `resctrl daemon`. prometheus.md in the manual describes them.
groups:
  - name: resctrl
    rules:
      - alert: ResctrlEmptyFence
        expr: resctrl_group_fenced == 1 and resctrl_group_threads == 0 and resctrl_group_cpus == 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "The fence {{ $labels.group }} on {{ $labels.instance }} has no threads and no CPUs."
          description: Its service is stopped, or runs unfenced under another name. Run `resctrl doctor`.

      - alert: ResctrlDrift
        expr: resctrl_group_drift > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }} on {{ $labels.instance }} differs from the file."
          description: An operator or another program has changed it. `systemctl reload resctrl-daemon` restores it.

      # Only the module tells when the throttle is at its lowest level. Elsewhere the traffic shows it.
      # Every limit counts local traffic, and some count more.
      - alert: ResctrlLimitMissed
        expr: >-
          rate(resctrl_bandwidth_over_limit_seconds_total[5m]) > 0.5
          or rate(resctrl_control_group_local_memory_bytes_total[5m])
          > ignoring (resource) 1.25 * resctrl_bandwidth_limit_bytes_per_second{resource="MB"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }} on {{ $labels.instance }} is over its bandwidth limit in domain {{ $labels.domain }}."
          description: The throttle cannot hold it. Give it fewer CPUs, or raise the limit.

      - alert: ResctrlClassesRunningOut
        expr: resctrl_classes_free / resctrl_classes < 0.1 and resctrl_classes > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Less than a tenth of the classes of service on {{ $labels.instance }} are free."
          description: A new control group needs one. `resctrl status` shows who has them.

      # The daemon counts services with ids that nobody else wants.
      - alert: ResctrlRmidsRunningOut
        expr: (resctrl_rmids_free + resctrl_rmids_counting_services) / resctrl_rmids < 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Groups have more than nine tenths of the monitoring ids on {{ $labels.instance }}."
          description: Every new group needs one. `resctrl status` shows who has them.

      - alert: ResctrlFileRefused
        expr: resctrl_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The daemon on {{ $labels.instance }} has refused its file."
          description: The last good file stays in force. `journalctl -u resctrl-daemon` says what is wrong.

      - alert: ResctrlSettingsLeftOut
        expr: resctrl_config_settings_left_out > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot apply all of its file."
          description: The machine may have booted without the module. `journalctl -u resctrl-daemon` names the settings.

      - alert: ResctrlFileNotKept
        expr: resctrl_daemon_keeping == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The daemon on {{ $labels.instance }} cannot keep its file in force."
          description: Services may run unfenced. `journalctl -u resctrl-daemon` says why.
