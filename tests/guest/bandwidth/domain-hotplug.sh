#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Polling, limbo and the controller follow the CPUs of a domain, and resume when it comes back.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/bandwidth.sh"

load 4000
for cpus in '2 3' '3 2'; do
	limit 1000
	mkdir dirty
	occupy dirty 2 100
	rmdir dirty
	eventually delay_within 70 90

	offline "${cpus% *}"
	limit 3000
	eventually delay_within 20 30
	offline "${cpus#* }"
	shows p0/schemata 'MB:0=4294967295' 'L3:0=fff'

	online 2 3
	shows p0/schemata 'MB:0=4294967295;1=4294967295' 'L3:0=fff;1=fff'
	delay_within 0 0
	await_reads 4 2 3
done
limit 1000
eventually delay_within 70 90
