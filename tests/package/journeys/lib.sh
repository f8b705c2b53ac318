# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the journeys check with. $PACKAGES is the folder of a release.
set -euxo pipefail
export DEBIAN_FRONTEND=noninteractive LC_ALL=C
# shellcheck disable=SC2034 # for the journeys
modules_package=$(echo "$PACKAGES/resctrl-rs-modules-$(uname -r)"_*.deb)

# says TEXT COMMAND...: the command must succeed, and print TEXT.
says() {
	local output
	output=$("${@:2}" 2>&1) || { echo "$output" && return 1; }
	echo "$output"
	[[ $output = *"$1"* ]]
}

# refuses TEXT COMMAND...: the command must fail, and print TEXT.
refuses() {
	local output
	if output=$("${@:2}" 2>&1); then return 1; fi
	echo "$output"
	[[ $output = *"$1"* ]]
}

# prints_nothing COMMAND...: the command must succeed too.
prints_nothing() {
	local output
	output=$("$@")
	[ -z "$output" ]
}

# mounted_driver_is rust|in-tree: only the C driver fills this file in, and only ours has a snapshot.
mounted_driver_is() {
	if [ "$1" = rust ]; then
		[ -e /sys/fs/resctrl/info/L3_MON/snapshot ]
		[ "$(head -n 1 /proc/self/cpu_resctrl_groups)" = res: ]
	else
		[[ $(head -n 1 /proc/self/cpu_resctrl_groups) = res:?* ]]
		[ ! -d /sys/module/resctrl_rs ]
	fi
}

# partitions DRIVER MASK: pqos gives this shell that part of the cache, through that driver.
partitions() {
	pqos -I -e "llc:1=0x$2"
	pqos -I -a "pid:1=$$"
	mounted_driver_is "$1"
	[ "$(rdtemu get l3_mask 0 1)" = "$2" ]
	[ "$(rdtemu closid)" = 1 ]
}

# What the package has said in the journal during this boot.
journal() {
	journalctl --sync
	journalctl --boot --quiet --output cat --identifier resctrl-rs
}

# readme TEXT: runs the README's block of commands that contains TEXT, as printed.
readme() {
	local commands
	commands=$(awk -v text="$1" '
		/^```/ { if (index(block, text)) { printf "%s", block; exit }; block = ""; inside = /sh$/; next }
		inside { block = block $0 "\n" }' /run/vm/src/README.md)
	[ -n "$commands" ]
	mkdir -p /root/build
	ln -sfn "$PACKAGES" /root/build/dist
	(cd /root && bash -euxc "$commands")
}

# Gives backup.service a quarter of the cache and a limit, also at the next boot. All that
# the service does is to note its class of service.
fence_backup() {
	printf '%s\n' '[Service]' Type=oneshot 'ExecStart=/run/vm/bin/rdtemu closid' \
		StandardOutput=truncate:/run/backup-closid >/etc/systemd/system/backup.service
	resctrl set batch --l3 25% --mb 2GB/s --cgroup /system.slice/backup.service
	resctrl save >/etc/resctrl/config.yaml
}

backup_is_fenced() {
	mounted_driver_is rust
	systemctl start backup
	[ "$(rdtemu get l3_mask 0 "$(</run/backup-closid)")" = 7 ]
}

# The daemon's unit is off until somebody starts it, and it ends cleanly.
daemon_starts_and_stops() {
	[ "$(systemctl is-enabled resctrl-daemon)" = disabled ]
	[ "$(systemctl is-active resctrl-daemon)" = inactive ]
	systemctl start resctrl-daemon
	systemctl reload resctrl-daemon
	systemctl stop resctrl-daemon
	[ "$(systemctl is-active resctrl-daemon)" = inactive ]
	[ ! -e /run/resctrl ]
}
