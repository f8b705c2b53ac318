#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The assertions of lib.sh fail when the command or the file that they ask about is broken.
#
# machines: icelake
# drivers: rust
# kernels: stock

. "${0%/*}/../lib.sh"

# rejected ASSERTION...
rejected() {
	if ("$@") 2>/dev/null; then
		echo "this passed: $*" >&2
		exit 1
	fi
}

mount_resctrl
mkdir p0
members p0
rejected members absent
rejected members p0 ''
rejected members .

shows p0/tasks
rejected shows absent/tasks
rejected shows p0/mode

equal same a a
rejected equal 'two failed commands' "$(false)" "$(false)"
rejected mentions 'a failed command' "$(false)"

prints_nothing true
rejected prints_nothing false
rejected prints_nothing echo something

no_line other a b
rejected no_line same a a
rejected no_line 'a failed command' "$(false)" a
rejected no_line 'a bad pattern' a -E '('

distinct different "$(seq 2)"
rejected distinct repeated "$(seq 2 && seq 1)"
rejected distinct 'a failed command' "$(false)"

lacks_closid() {
	! cpu_has_closid "$@"
}
lacks_closid 2 1
rejected lacks_closid 99 1
