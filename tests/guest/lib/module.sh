# SPDX-License-Identifier: GPL-2.0
#
# Loading and unloading.

# load_module OUTCOME [PARAMETERS]: also sets $log to what the driver logged meanwhile.
load_module() {
	local parameters="${2:-}"
	[ "$DRIVER" != takeover ] || parameters="takeover=1 $parameters"
	dmesg -c >/dev/null
	returns "$1" insmod "$MODULE" "$parameters"
	log=$(dmesg | grep resctrl | grep -v taint || true)
}

unload_module() {
	returns ok rmmod resctrl_rs
}

# refuses_to_load ERRNO PATTERN...: with one log line, and leaving nothing behind.
refuses_to_load() {
	load_module "$1"
	shift
	equal "lines in '$log'" "$(echo "$log" | wc -l)" 1
	mentions log "$log" "$@"
	absent /sys/module/resctrl_rs
}

# write_register CPU NUMBER BYTES: as a program does that bypasses the driver.
write_register() {
	printf '%b' "$3" | /usr/bin/dd of="/dev/cpu/$1/msr" bs=8 seek=$(($2)) oflag=seek_bytes status=none
}
