#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Usage: workload NAME
# The program of each service and container. Twice a second it runs the commands in /run/work/NAME.do,
# which make its traffic, and notes the ids with which the processor runs it.
trap exit TERM
while :; do
	# shellcheck source=/dev/null
	[ ! -e "/run/work/$1.do" ] || . "/run/work/$1.do"
	ids=$(rdtemu assoc)
	echo "$ids" >"/run/work/$1.ids"
	sleep 0.5
done
