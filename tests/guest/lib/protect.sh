# SPDX-License-Identifier: GPL-2.0
#
# For the tests of `resctrl protect` and `resctrl blame`.

# start_protect ARGUMENT...: its output goes where `logs` of services.sh looks. Sets $protect.
start_protect() {
	: >"$WORK/log"
	(cd / && exec resctrl protect "$@") >>"$WORK/log" 2>&1 &
	protect=$!
	defer "kill $protect"
	logs 'the hardest fence is'
}

# Lists the control groups that are scratch groups.
fences() {
	find "$ROOT" -maxdepth 1 -name 'resctrl-*'
}

has_no_fence() {
	[ -z "$(fences)" ]
}

# group_of PID: the directory of its control group.
group_of() {
	local tasks
	tasks=$(grep -lsx "$1" "$ROOT"/*/tasks) || tasks=$ROOT/tasks
	echo "${tasks%/tasks}"
}

# ways_of PID DOMAIN: the number of L3 ways that the process may fill there.
ways_of() {
	local mask ways=0
	mask=$(sed -n "s/^ *L3:\\(.*;\\)\\?$2=\\([0-9a-f]*\\).*/0x\\2/p" "$(group_of "$1")/schemata")
	while [ $((mask)) != 0 ]; do
		ways=$((ways + (mask & 1))) mask=$((mask >> 1))
	done
	echo $ways
}

has_ways() {
	[ "$(ways_of "$1" "$2")" = "$3" ]
}

# make_latency PID: writes the command $LATENCY, which prints 100 for each way of that process in L3 0.
# shellcheck disable=SC2034 # for the tests
LATENCY="sh $WORK/latency"
make_latency() {
	cat >"$WORK/latency" <<-END
		ROOT=$ROOT
		. /src/tests/guest/lib/protect.sh
		echo \$((100 * \$(ways_of $1 0)))
	END
}
