# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# A server gets one file and the daemon. Its backup stays fenced, whatever happens to it, to its group
# or to the daemon. Then another service is a hog for a while.
# shellcheck source=tests/package/journeys/node.sh
. /run/vm/src/tests/package/journeys/node.sh
# shellcheck source=tests/package/journeys/prometheus.sh
. $journeys/prometheus.sh

install_packages
add_service backup report
moves backup 20
cat >/etc/resctrl/config.yaml <<'END'
mount: [mba_MBps]
partitions:
  all:
    l3Allocation: 100%
    mbAllocation: [100%]
    classes:
      batch: {l3Allocation: 25%, mbAllocation: [2000MBps], services: [backup.service]}
END
[ "$WANTED" != rust ] || echo 'mbWindow: 200ms' >>/etc/resctrl/config.yaml
has_ways backup fff

# Nothing is mounted, so the daemon mounts from inside its sandbox.
start_daemon
note_start
mounted_driver_is "$WANTED"
[ "$(readlink "/proc/$(daemon_property MainPID)/ns/mnt")" != "$(readlink /proc/1/ns/mnt)" ]
within 10 has_ways backup 7
has_ways report fff
start_prometheus

systemctl restart backup
within 10 has_ways backup 7

# At its start containerd removes each group that its own file lacks.
echo 'partitions: {all: {l3Allocation: 100%, classes: {gold: {l3Allocation: 50%}}}}' >/etc/containerd/rdt.yaml
cat >/etc/containerd/config.toml <<'END'
version = 2
disabled_plugins = ["io.containerd.grpc.v1.cri"]
[plugins."io.containerd.service.v1.tasks-service"]
rdt_config_file = "/etc/containerd/rdt.yaml"
END
exports 'resctrl_group_restores_total 0'
systemctl enable --now containerd
[ -d /sys/fs/resctrl/gold ]
within 10 exports 'resctrl_group_restores_total [1-9]'
within 10 has_ways backup 7
is_scraped
is_scraped

killed=$(daemon_property MainPID)
kill -9 "$killed"
has_ways backup 7
is_back() { [ "$(daemon_property NRestarts)" = 1 ] && systemctl --quiet is-active resctrl-daemon; }
within 60 is_back
note_start
systemctl restart backup
within 10 has_ways backup 7

# The history has a frame every ten seconds.
moves report 2000
sleep 15
date '+%F %T' >/root/time-of-hog
sleep 15
does report :
sleep 25
date '+%F %T' >/root/time-of-calm
sleep 12

# Any user may watch, but not change anything or read the history.
nobody=(setpriv --reuid nobody --regid nogroup --clear-groups)
says backup.service "${nobody[@]}" resctrl top --cgroups --count 1
refuses 'only root' "${nobody[@]}" resctrl daemon --reload
[ "$(stat --format '%U %a' /var/lib/resctrl)" = 'root 700' ]
[ "$(daemon_property NRestarts)" = 1 ]
systemd-analyze security --threshold 50 resctrl-daemon
journalctl --boot --no-pager --unit resctrl-daemon
