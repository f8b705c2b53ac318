#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl top finds the guilty process of a service, as lines and with Enter, and only while asked.
#
# machines: icelake
# kernels: stock rt 6.12 6.1
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"

make_cgroup /cron.service /quiet.service
mount_resctrl
start_in /quiet.service
start_in /cron.service
start_hog /cron.service backup
hog=$pid
before=$(settings)

prints() {
	local pattern="$1"
	shift
	succeeds "$@"
	echo "$said" | tail -n "$(echo "$said" | awk '/TOTAL/ { at = NR } END { print NR - at }')" | head -n 1 | grep -qE "$pattern"
}
eventually prints "[1-9][0-9]*\\.[0-9] +/ +/cron.service +cron.service +$hog +backup\$" top --processes cron --count 2 --interval 0.5
says 'SERVICE +PID +COMMAND +20[0-9-]+T[0-9:]+[+-][0-9:]+$' ' 0\.0 +/ .* testutil$'
no_line 'processes of cron' "$said" quiet
declines 'did you mean cron.service' top --processes corn.service
equal 'state after top' "$(settings)" "$before"

succeeds top --cpi quiet --count 1 --interval 0.1
says 'CPI +L3_MPKI' 'quiet.service +no-PMU +no-PMU$' 'cron.service +- +-$' 'has no PMU'

in_terminal 'stty cols 80; resctrl top --cgroups --interval 0.4'
eventually row_shows 3 '^>cron.service .* MiB/s'
row_shows 2 'SERVICE .*TOTAL'
groups=$(scratch_groups | wc -l)
printf '\r' >&3
eventually row_shows 3 "^backup +$hog .* MiB/s"
between 'groups for processes' $(($(scratch_groups | wc -l) - groups)) 1 8
printf '\033' >&3
eventually row_shows 3 '^>cron.service .* MiB/s'
eventually groups_are "$groups"

# Half a key, and keys that it does not know, do no harm.
printf '\033[' >&3
sleep 0.05
printf 'B\033[7$\033[6' >&3
eventually row_shows 4 '^>'
sleep 0.5
printf q >&3
wait $! || fail "top failed in a terminal"
equal 'state after top' "$(settings)" "$before"
