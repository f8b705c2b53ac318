# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=busybox
# Runs in a guest whose root has the package installed.
set -eux

# The package's boot parameter has switched the in-tree driver off, and nothing has loaded ours.
[ "$(grep -c resctrl /proc/filesystems)" = 0 ]
[ ! -e /sys/module/resctrl_rs ]

/usr/bin/mount -t resctrl resctrl /sys/fs/resctrl
[ -d /sys/module/resctrl_rs ]

pqos -I -e 'llc:1=0x00f'
pqos -I -a 'llc:1=1'
grep -E 'L3:0=0*f;1=0*f$' /sys/fs/resctrl/COS1/schemata
[ "$(rdtemu get l3_mask 0 1)" = f ]
[ "$(taskset -c 1 rdtemu closid)" = 1 ]

umount /sys/fs/resctrl
/usr/sbin/modprobe -r resctrl_rs
