#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl save keeps AMD's counting mode, event configurations and io_alloc, and apply restores them.
#
# machines: turin
# kernels: stock

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

info=$ROOT/info/L3_MON
mount_resctrl
# The C driver keeps these across an unmount. A change of mode resets the counting.
defer "echo 0 >$ROOT/info/L3/io_alloc; echo default >$info/mbm_assign_mode
	echo 1=0x7f >$info/mbm_total_bytes_config; echo mbm_event >$info/mbm_assign_mode"

echo default >$info/mbm_assign_mode
echo 1=0x3 >$info/mbm_total_bytes_config
echo 1 >info/L3/io_alloc
echo '0=f;1=f0' >info/L3/io_alloc_cbm
succeeds save "$WORK/changed"

echo 0 >info/L3/io_alloc
echo mbm_event >$info/mbm_assign_mode
succeeds apply "$WORK/changed"
shows $info/mbm_assign_mode '[default]' mbm_event
shows $info/mbm_total_bytes_config '0=0x7f;1=0x03'
shows info/L3/io_alloc_cbm '0=f;1=f0'
succeeds apply --check "$WORK/changed"

# The devices' ways and class count in the check, before they are written.
cat >"$WORK/explicit" <<END
mbmAssignMode: mbm_event
mbmEventConfig: {mbm_total_bytes: 0x7f, mbm_local_bytes: 0x5}
ioAlloc: 0xf00
partitions:
  own: {l3Allocation: 0xf, classes: {db: {mode: exclusive}}}
  rest: {l3Allocation: 0xfff0, classes: {system/default: }}
END
sed s/0xf00/0x1/ "$WORK/explicit" >"$WORK/overlapping"
declines 'I/O devices fill' apply "$WORK/overlapping"
succeeds apply "$WORK/explicit"
shows $info/event_configs/mbm_local_bytes/event_filter local_reads,local_non_temporal_writes
for group in . db; do
	shows $group/mbm_L3_assignments 'mbm_total_bytes:0=e;1=e' 'mbm_local_bytes:0=e;1=e'
done
echo 0 >$info/mbm_assign_on_mkdir
succeeds save
says '^mbmAssignOnMkdir: false'
says '^  mbm_local_bytes: "0x5"'
