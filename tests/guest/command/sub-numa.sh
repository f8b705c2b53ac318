#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Under sub-NUMA clustering the command says what one node gets of a size, and why there are no rates.
#
# machines: sapphirerapids
# topology: sockets=2,cores=2,snc=2
# kernels: stock rt 6.12

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

! said=$(resctrl set db --mb 2GB/s 2>&1) || fail "a rate was taken"
says 'cannot mount with mba_MBps: .*sub-NUMA clustering'
succeeds set db --l3 0x3
says '2 ways, 11 MiB, 5.5 MiB per NUMA node'
succeeds status
says '^/db .* 11 MiB, 5.5 MiB per NUMA node$' '^L2 +1 +[0-9]+=2; [0-9]+=3$'
succeeds status --json
says '"bytes_per_node": 5767168'
succeeds export
says '^resctrl_cache_allocation_per_node_bytes\{group="/db",resource="L3",domain="1"\} 5767168$'
