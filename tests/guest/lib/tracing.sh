# SPDX-License-Identifier: GPL-2.0
#
# Trace events.

TRACING=/sys/kernel/tracing

# trace SYSTEM/EVENT: empties the buffer, and records the event until the test ends.
trace() {
	: >$TRACING/trace
	echo 1 >"$TRACING/events/$1/enable"
	defer "echo 0 >$TRACING/events/$1/enable"
}

# traced PATTERN: some record matches.
traced() {
	grep -qE -e "$1" $TRACING/trace
}
