#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# pqos mounts resctrl, sets classes, assigns cores and tasks, and resets with CDP and MBps.
#
# machines: sapphirerapids

. "${0%/*}/../lib.sh"

options() {
	awk '$3 == "resctrl" { print $4 }' /proc/mounts
}

mkdir -p /run/lock /var/lock
pqos -I -e 'llc:1=0x3;mba:1=50;llc@1:2=0xf0;l2:2=0xf'
holds 'l3_mask 0' '7fff 3 7fff'
holds 'l3_mask 1' '7fff 3 f0'
holds 'l2_mask 3' 'ffff ffff f'
holds 'mba 1' '0 50 0'

start_spinner 2
pqos -I -a 'core:1=1'
pqos -I -a "pid:2=$pid"
equal 'CLOSID on core 1' "$(taskset -c 1 rdtemu closid)" 1
eventually cpu_has_closid 2 2
stop "$pid"
pqos -I -s

pqos -I -R l3cdp-on
equal options "$(options)" rw,relatime,cdp
holds 'l3_cdp 1' 1
pqos -I -e 'llc:1d=0x3;llc:1c=0xc'
holds 'l3_mask 0' '7fff 7fff 3 c'

pqos -I -R l3cdp-off,mbaCtrl-on
equal options "$(options)" rw,relatime,mba_MBps
pqos -I -e 'mba_max:1=2000'
mentions schemata "$(cat $ROOT/COS1/schemata)" 'MB:0=2000;1=2000'

pqos -I -R mbaCtrl-off
equal options "$(options)" rw,relatime
all_cpus_have_default_ids
rdtemu dump
