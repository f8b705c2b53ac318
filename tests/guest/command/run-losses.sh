#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl run marks a figure that is partial, and says when the command has lost its fence.
#
# machines: icelake genoa
# kernels: stock rt
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"

mount_resctrl
succeeds run --l3 25% -- sh -c "rdtemu add bytes=0; sleep 0.3; rdtemu add bytes=$NINE_MIB; sleep 0.5; rmdir $ROOT/resctrl-run.*"
says '>9.0 MiB +total memory traffic' "removed the command's group, so it lost its fence"
no_line report "$said" ways
says "$(by_vendor 'remote memory traffic$' 'remote memory traffic and all write-backs')"

make_group other
succeeds run --l3 25% -- sh -c "echo \$\$ >$ROOT/other/tasks"
says 'moved to /other, so it lost its fence'

defer 'online 2 3'
succeeds run -- taskset 4 sh -c "rdtemu add bytes=0; sleep 0.3; rdtemu add bytes=$NINE_MIB; sleep 0.5
	echo 0 | tee /sys/devices/system/cpu/cpu[23]/online"
says '>9.0 MiB +total memory traffic'
