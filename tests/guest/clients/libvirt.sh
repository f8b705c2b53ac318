#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# libvirt's host capabilities describe the caches, the bandwidth control and the monitors.
# Its daemon does not come up on the small debug kernel.
#
# machines: icelake
# kernels: stock older rt
# slow: yes

. "${0%/*}/../lib.sh"

capabilities() {
	virsh -q -c lxc:///system capabilities >"$WORK/capabilities" 2>/dev/null
}

mount_resctrl
cd /
libvirtd >&2 &
defer "kill $!"
eventually capabilities
sed -n '/<cache>/,/<\/memory_bandwidth>/p' "$WORK/capabilities" | tee "$WORK/resctrl"
mentions capabilities "$(cat "$WORK/resctrl")" \
	"<bank id='1' level='3' type='both' size='54' unit='MiB' cpus='2-3'>" \
	"<control granularity='4608' unit='KiB' type='both' maxAllocs='15'/>" \
	"<control granularity='10' min='10' maxAllocs='15'/>" \
	"<monitor level='3' reuseThreshold='147456' maxMonitors='288'>" \
	"<feature name='mbm_local_bytes'/>"
