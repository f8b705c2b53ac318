# SPDX-License-Identifier: GPL-2.0
#
# Runs the examples of a manual page. In a `console` block a line that starts with "# " is a
# command, and the lines up to the next are its output, where "..." stands for any number of lines.
# The four figures that start a row of `resctrl top` are measurements, so any figures match them.
# So does any time at the end of a line, and the row of the rest may have any place.
# A page leaves out the blank line after such a table.

MANUAL=${0%/*}/../../../Documentation

# extract_examples FILE [HEADING]: writes the commands to one script, and command N and its output
# to files of their own.
extract_examples() {
	awk -v work="$WORK" -v heading="${2:-}" '
		/^## / { section = substr($0, 4) }
		/^```console$/ { inside = heading == "" || heading == section; next }
		/^```/ { inside = 0 }
		inside && /^# / {
			n++
			print >(work "/command." n)
			printf "" >(work "/expected." n)
			printf "{ %s\n} </dev/null >%s/actual.%d 2>&1\n", substr($0, 3), work, n >(work "/script")
			next
		}
		inside { print >(work "/expected." n) }
		END { print n + 0 }' "$1"
}

# output_matches EXPECTED ACTUAL
output_matches() {
	awk '
		function matches(e, a) {
			if (e > wanted) return a > found
			if (expected[e] == "...") return matches(e + 1, a) || (a <= found && matches(e, a + 1))
			return a <= found && (expected[e] "") == (actual[a] "") && matches(e + 1, a + 1)
		}
		{ sub(/ 20[0-9-]+T[0-9:]+[+-][0-9:]+$/, " TIME") }
		/ \(rest\)( |$)/ { next }
		in_table && $0 == "" { next }
		{ in_table = sub(/^ +[0-9]+\.[0-9] +[0-9]+\.[0-9] +[0-9]+\.[0-9] +[0-9]+\.[0-9] /, "FIGURES ") }
		FILENAME == ARGV[1] { expected[++wanted] = $0; next }
		{ actual[++found] = $0 }
		END { exit !matches(1, 1) }' "$1" "$2"
}

# run_examples PAGE [HEADING]: runs the examples of the page, or of one of its sections, in order
# and in one shell that starts in /.
run_examples() {
	local count number wrong=0
	count=$(extract_examples "$MANUAL/$1" "${2:-}")
	[ "$count" -gt 0 ] || fail "no examples in $*"
	(cd / && sh <"$WORK/script") || true
	for number in $(seq "$count"); do
		output_matches "$WORK/expected.$number" "$WORK/actual.$number" && continue
		wrong=$((wrong + 1))
		cat "$WORK/command.$number" >&2
		diff -u "$WORK/expected.$number" "$WORK/actual.$number" >&2 || true
	done
	equal "commands of $1 with other output" $wrong 0
}
