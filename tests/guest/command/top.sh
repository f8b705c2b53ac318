#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl top shows true figures, as lines and in a pseudo-terminal, and never 0 for an unknown one.
#
# machines: icelake genoa
# kernels: stock rt 6.12 6.1
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"

mount_resctrl "$DEBUG"
make_group loud
make_group large
make_group lost
ids() { echo "rmid=$(mon_hw_id "$1")"; }
rdtemu occupancy domain=1 "$(ids large)" bytes=9437184
rdtemu inject domain=0 "$(ids lost)" event=occupancy status=unavailable

# AMD shows no count where a group has not run, and a rate needs one to start from.
rdtemu add domain=0 "$(ids loud)" bytes=0
rdtemu add domain=1 "$(ids loud)" bytes=0

# Whenever the bytes come, the rates times their periods add up to them.
resctrl top --json --interval 0.2 >"$WORK/json" &
eventually test -s "$WORK/json"
rdtemu add domain=0 "$(ids loud)" bytes=18874368
rdtemu add domain=1 "$(ids loud)" bytes=9437184 kind=remote
next_sample
stop $!
mebibytes() {
	sed "s|.*\"group\":\"/loud\"[^}]*\"$1_bytes_per_second\":\\([0-9]*\\).*\"seconds\":\\([0-9.]*\\).*|\\1 \\2|" "$WORK/json" |
		awk '{ sum += $1 * $2 } END { printf "%.1f", sum / 1048576 }'
}
equal 'total and local traffic' "$(mebibytes total) $(mebibytes local)" '27.0 18.0'
mentions JSON "$(cat "$WORK/json")" '"group":"/lost"[^}]*"missing":\["Unavailable"\],"occupancy_bytes":null'

# Genoa's total has write-backs that its local count lacks, so the difference is not only remote traffic.
mentions JSON "$(cat "$WORK/json")" "$(by_vendor '"remote_bytes_per_second":[1-9]' '"remote_and_write_back_bytes_per_second":[1-9]')"
! amd || no_line JSON "$(cat "$WORK/json")" '"remote_bytes_per_second":[0-9]'

rdtemu traffic domain=0 "$(ids loud)" mbps=500 >/dev/null
said=$(testutil as 1000 resctrl top --count 1 --interval 0.3)
equal 'order by traffic' "$(echo "$said" | awk 'NF { print $5 }' | xargs)" 'GROUP /loud /large / /lost'
says '^ +9.0 +0.0 +0.0 +0.0 +/large$' '^ +Unavailable .*/lost$'
succeeds top --count 1 --interval 0.1 --domains --sort occupancy
mentions 'first row by domain' "$(echo "$said" | sed -n 2p)" '^ +9.0 .* 1 +/large$'

ESC=$(printf '\033')
ends_cleanly() {
	wait $! || fail "top failed in a terminal"
	exec 3>&-
	grep -q "$ESC\\[?1049l" "$WORK/screen" || fail "the screen was not given back"
	# Each of the terminal's settings was printed before top, and again after it.
	no_line 'terminal modes' "$(grep -oE '([0-9a-f]+:){9}' "$WORK/screen" | sort | uniq -c)" -E '^ *[0-9]*[13579] '
}

in_terminal 'resctrl top --interval 0.2'
eventually row_shows 3 '^/loud .* MiB/s .*[#*+=]{3}'
printf o >&3
eventually row_shows 3 '^/large +9.0 MiB'
printf d >&3
eventually row_shows 3 '^/large +1 +9.0 MiB'
eventually row_shows 1 'rows 1-6 of 8'
printf '\033[B' >&3
eventually row_shows 1 'rows 2-7 of 8'
printf '\033[F' >&3
eventually row_shows 1 'rows 3-8 of 8'
printf '\033[5~' >&3
eventually row_shows 1 'rows 1-6 of 8'
printf q >&3
ends_cleanly
grep -q "$ESC\\[38;5;3[;m]" "$WORK/screen" || fail "there is no colour"

in_terminal 'NO_COLOR=1 resctrl top --interval 0.2'
eventually row_shows 3 '^/loud '
printf '\003' >&3
ends_cleanly
# Each frame ends by resetting the style. No other style may be sent.
no_line 'styles under NO_COLOR' "$(grep -oE "$ESC\\[[0-9;]*m" "$WORK/screen")" -vE '\[(0|39|49)?m'
