# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# After a reboot the backup is fenced, and the history has the hog. The groups return after an unmount.
# Prometheus has seen all of it.
# shellcheck source=tests/package/journeys/node.sh
. /run/vm/src/tests/package/journeys/node.sh
# shellcheck source=tests/package/journeys/prometheus.sh
. $journeys/prometheus.sh

for unit in resctrl-apply resctrl-daemon containerd; do systemctl is-active $unit; done
note_start
mounted_driver_is "$WANTED"
within 10 has_ways backup 7
moves backup 20

heaviest_is report.service --at "$(</root/time-of-hog)"
heaviest_is backup.service --at "$(</root/time-of-calm)"
is_scraped
is_scraped

# If the daemon's namespace kept a mount, the group would outlive this.
mkdir /sys/fs/resctrl/mon_groups/witness
umount /sys/fs/resctrl
within 10 has_ways backup fff
alerts ResctrlFileNotKept
within 60 has_ways backup 7
mounted_driver_is "$WANTED"
[ ! -e /sys/fs/resctrl/mon_groups/witness ]
counters_fell_only_at_starts backup.service

cp /etc/resctrl/config.yaml /tmp/good.yaml
echo 'partitons:' >>/etc/resctrl/config.yaml
refuses 'Job for resctrl-daemon.service failed' systemctl reload resctrl-daemon
has_ways backup 7
resctrl set batch --l3 50%
resctrl set idle --l3 25%
alerts ResctrlFileRefused
alerts ResctrlDrift
alerts ResctrlEmptyFence
has_ways backup 3f
cp /tmp/good.yaml /etc/resctrl/config.yaml
systemctl reload resctrl-daemon
has_ways backup 7

# Only the module has every metric. The next boot is to be without it.
if [ "$WANTED" = rust ]; then
	rules_work
	dashboard_works
	systemctl disable resctrl-rs prometheus containerd
fi
[ "$(daemon_property NRestarts)" = 0 ]
journalctl --boot --no-pager --unit resctrl-daemon
