#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Every file reads the same in pieces of any size and after lseek, also beyond one page.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0
echo $$ >p0/tasks
start testutil threads 1200
echo $$ >tasks
equal threads "$(wc -l <p0/tasks)" 1201
between bytes "$(wc -c <p0/tasks)" 4097 20000
# shellcheck disable=SC2046 # a list
equal pieces "$(testutil pieces $(find p0 info -type f ! -name snapshot))" ok

# Rewinding a descriptor shows the present.
exec 3<p0/cpus_list
shows fd:3 ''
echo 2 >p0/cpus_list
shows fd:3 2
