#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Files that resctrl save has written keep their meaning. Add samples, and never edit one.
#
# machines: icelake genoa
# drivers: rust
# kernels: stock rt

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

sample=/src/tests/command/saved/$MACHINE.yaml
succeeds apply "$sample"
cd $ROOT
if amd; then
	allocated db L3CODE '0=505;1=0'
	allocated db L3DATA '0=f0;1=0'
	allocated db MB 16
	allocated db SMBA '0=2048;1=1'
else
	allocated . L3 ff0
	allocated db L3 '0=f;1=3'
	allocated db MB '0=2000;1=4294967295'
	allocated db MB_SYSTEM 0=3000
	shows db/mba_MBps_event mbm_total_bytes
	shows db/mode exclusive
	shows "db/mon_groups/$(printf 'caf\351')/cpus_list" 3
	shows info/MB/window_ms 100
	equal bindings "$(sort info/cgroups)" '/a\040b /db absent' '/backup /db/mon_groups/no absent' \
		'/system.slice/db.service /db absent'
fi

before=$(settings)
resctrl save "$WORK/again"
unmount_resctrl
succeeds apply "$WORK/again"
equal 'state after the file was saved again' "$(settings)" "$before"
succeeds apply --check "$sample"
