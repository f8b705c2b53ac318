# SPDX-License-Identifier: GPL-2.0
#
# Services that move memory, and what `resctrl top` and the daemon say about them.

# A multiple of every machine's counter unit.
NINE_MIB=9437184

# start_hog CGROUP [NAME]: starts a process that keeps moving memory there, and sets $pid.
start_hog() {
	local script="$WORK/${2:-hog}"
	printf '#!/bin/busybox sh\necho 0 >"/sys/fs/cgroup$%s/cgroup.procs"\n%s\n' 1 \
		"while rdtemu add bytes=$NINE_MIB; do sleep 0.1; done" >"$script"
	chmod +x "$script"
	(cd / && exec "$script" "$1") &
	pid=$!
	defer "kill $pid"
}

# job CGROUP COMMAND...: runs COMMAND in a process that has moved there.
job() {
	(
		echo 0 >"/sys/fs/cgroup$1/cgroup.procs"
		shift
		exec "$@"
	)
}

# start_top ARGUMENT...: keeps writing JSON to $WORK/json, and sets $top.
start_top() {
	rm -f "$WORK/json"
	(cd / && exec resctrl top --json --interval "${INTERVAL:-0.3}" "$@") >"$WORK/json" &
	top=$!
	defer "kill $top"
	eventually test -s "$WORK/json"
}

has_samples() {
	[ "$(wc -l <"$WORK/json")" -ge "$1" ]
}

# Waits for a whole period that begins after now.
next_sample() {
	eventually has_samples $(($(wc -l <"$WORK/json") + 2))
}

# Splits JSON into its rows, each on a line with the length of its period.
json_rows() {
	sed -n 's/.*"rows":\[{\(.*\)}\],"seconds":\([0-9.e-]*\),.*}$/\2 \1/p' |
		awk '{ seconds = $1; gsub(/\},\{/, "\n" seconds " "); print }'
}

last_rows() {
	head -n "$(wc -l <"$WORK/json")" "$WORK/json" | tail -n 1 | json_rows
}

# has_row SERVICE GROUP [PATTERN]: about the last sample. PATTERN is for the keys between those two.
has_row() {
	last_rows | grep -qE "\"group\":\"$2\".*${3:-}.*\"service\":\"$1\""
}

# moved PATTERN: the MiB of the matching rows, over all samples.
moved() {
	json_rows <"$WORK/json" | grep -E "$1" |
		sed -n 's/^\([^ ]*\) .*"total_bytes_per_second":\([0-9][0-9]*\).*/\1 \2/p' |
		awk '{ sum += $1 * $2 } END { printf "%.0f", sum / 1048576 }'
}

groups_are() {
	[ "$(scratch_groups | wc -l)" = "$1" ]
}

# row_shows NUMBER PATTERN: about that row of the screen of `in_terminal` as it now stands.
row_shows() {
	LC_ALL=C awk -v show="$1" -f /src/tools/dev/demo/terminal.awk "$WORK/screen" | grep -qE "$2"
}

# start_daemon ARGUMENT...: its file is $CONFIG. Sets $daemon.
CONFIG=$WORK/config.yaml
# shellcheck disable=SC2120 # the arguments are optional
start_daemon() {
	if [ -z "${daemon:-}" ]; then
		mkdir -p /var/lib/resctrl
		mount -t tmpfs -o size=8m history /var/lib/resctrl
		defer 'umount -l /var/lib/resctrl'
	fi
	: >"$WORK/log"
	(cd / && exec resctrl daemon --config "$CONFIG" "$@") 2>>"$WORK/log" &
	daemon=$!
	defer "stop $daemon"
	logs 'is ready'
}

logs() {
	(eventually grep -qE "$1" "$WORK/log") || fail "the daemon's log has only: $(cat "$WORK/log")"
}

# exports LINE: the extended expression matches a whole line of the metrics.
exports() {
	resctrl export | grep -xE "$1" >/dev/null
}

# metric PATTERN: the sum of the matching series.
metric() {
	resctrl export | grep -E "$1" | awk '{ sum += $NF } END { printf "%.0f", sum }'
}
