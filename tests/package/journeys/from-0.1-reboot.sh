# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The upgraded server boots with an fstab line, and with rdt=!mba of the operator's own.
# shellcheck source=tests/package/journeys/lib.sh
. /run/vm/src/tests/package/journeys/lib.sh

mounted_driver_is rust
[ ! -e /sys/fs/resctrl/info/MB ]
# The module's own option has outlasted the upgrade too.
[ "$(xargs </sys/fs/resctrl/info/L3_MON/mon_features)" = 'llc_occupancy mbm_total_bytes' ]
partitions rust f0

# This is what a failed build leaves.
dkms remove "$(dkms status resctrl-rs | cut -d, -f1)" --all
umount /sys/fs/resctrl
systemctl restart resctrl-rs
says "Its build for Linux $(uname -r) failed" journal
partitions in-tree 7
