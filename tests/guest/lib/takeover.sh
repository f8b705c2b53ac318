# SPDX-License-Identifier: GPL-2.0
#
# Taking over from the C driver, and handing back.

. "${0%/*}/../lib/module.sh"
. "${0%/*}/../lib/monitoring.sh"

: "${ROUNDS:=2}"

# Only the C driver fills this file in, and only while it is mounted.
in_tree_is_mounted() {
	local groups
	read -r groups </proc/self/cpu_resctrl_groups || fail 'cannot tell which driver is mounted'
	[ "$groups" != res: ]
}

# shellcheck disable=SC2120 # the options are optional
mount_in_tree() {
	mount_resctrl "$@"
	in_tree_is_mounted || fail "the mount is not the C driver's"
}

mount_ours() {
	mount_resctrl "$@"
	! in_tree_is_mounted || fail "the mount is the C driver's"
}

# A domain goes and comes back, and so does one CPU of the other.
replug() {
	offline 1 2 3
	online 1 2 3
}

# use_driver: a new group's mask, class and counters all work, in the domain of CPU 2.
use_driver() {
	local counters=p0/mon_data/mon_L3_01
	make_group p0
	echo 'L3:1=3c' >p0/schemata
	equal 'mask of class 1' "$(rdtemu get l3_mask 1 1)" 3c
	runs_as p0 2 1
	runs_as . 2 0
	# An assigned counter says Unavailable until it has been read once.
	cat $counters/mbm_total_bytes >/dev/null
	transfer p0 2 10
	shows $counters/mbm_total_bytes $((10 * UNIT))
}

# Changes all that a mount can, and leaves $sleeper and this shell in a group.
leave_traces() {
	make_group p0
	printf 'L3CODE:0=3;1=c\nMB:0=50\n' >p0/schemata
	echo 1-2 >p0/cpus_list
	echo "$sleeper,$$" >p0/tasks
	[ -e info/L3CODE/io_alloc ] || return 0
	echo 1 >info/L3CODE/io_alloc
	echo default >info/L3_MON/mbm_assign_mode
	echo '0=0x3' >info/L3_MON/mbm_total_bytes_config
}

# Takes over, uses the module, hands back and uses the C driver. Every other round has hotplug.
play_rounds() {
	local round believed before
	start_sleeper
	sleeper=${pid:?}
	unload_module
	believed=$(rdtemu dump)
	for round in $(seq "$ROUNDS"); do
		load_module ok
		mentions log "$log" 'took over'
		mount_ours
		[ $((round % 2)) = 0 ] || replug
		use_driver
		unmount_resctrl

		mount_ours cdp
		leave_traces
		if [ $((round % 2)) = 1 ]; then
			# The C driver's callbacks run too, and must not have the last word.
			before=$(rdtemu dump | grep -E '^(l3_cdp|ext_config|snc_config) ')
			replug
			equal switches "$(rdtemu dump | grep -E '^(l3_cdp|ext_config|snc_config) ')" "$before"
			offline 2 3
		fi
		unmount_resctrl
		unload_module
		online 2 3
		equal "registers after round $round" "$(rdtemu dump)" "$believed"
		all_cpus_have_default_ids
		[ -d /sys/kernel/debug/resctrl ] || fail "the C driver's debugfs directory has gone"

		mount_in_tree
		grep -qx "$sleeper" tasks || fail "a task is not in the default group"
		use_driver
		members p0
		unmount_resctrl
	done
}
