#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A file with limits that a newer kernel has saved applies on Debian's default kernel.
#
# machines: icelake
# drivers: in-tree
# kernels: 6.12 6.1

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

cat >/tmp/saved.yaml <<'EOF'
mount: [mba_MBps]
partitions:
  all:
    mbAllocation: [100%, 4294967295MBps]
    classes:
      batch: {mbAllocation: [2000MBps], mbEvent: mbm_local_bytes}
      db: {mbAllocation: [4294967295MBps], mbEvent: mbm_local_bytes}
EOF
succeeds apply /tmp/saved.yaml
absent "$ROOT/batch/mba_MBps_event"
allocated batch MB 2000
allocated db MB 4294967295

sed 's/mbm_local_bytes/mbm_total_bytes/' /tmp/saved.yaml >/tmp/total.yaml
declines 'only local traffic' apply /tmp/total.yaml
