#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl apply makes all of a change or none, and save brings a state across an unmount.
#
# machines: icelake genoa
# kernels: stock rt
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

cat >"$WORK/file" <<END
partitions:
  front:
    l3Allocation: 50%
    mbAllocation: [100%]
    classes:
      db:
        mode: exclusive
        cpus: 2-3
        monitors: {"no: #1": {cpus: 3}}
  rest:
    l3Allocation: 50%
    mbAllocation: [50%, 8000MBps]
    classes:
      batch: {l3Allocation: {1: 50%}, mbAllocation: [40%, 2000MBps]}
      system/default:
END
# changed FROM TO: the same file, with one change.
changed() {
	sed "s|$1|$2|" "$WORK/file" >"$WORK/changed"
	echo "$WORK/changed"
}

succeeds apply --dry-run "$WORK/file"
says '/db: create'
absent $ROOT/info
! resctrl apply "$(changed 2-3 2-9)" 2>/dev/null || fail "CPU 9 was accepted"
absent $ROOT/info

mount_resctrl
succeeds apply --dry-run "$WORK/file"
planned=$said
absent db
succeeds apply "$WORK/file"
equal 'the changes' "$said" "$planned"
allocated db L3 "$(by_vendor 3f ff)"
allocated batch L3 "$(by_vendor '0=fc0;1=1c0' '0=ff00;1=f00')"
allocated batch MB "$(by_vendor 20 16)"
allocated . MB "$(by_vendor 50 67)"
shows db/mode exclusive
shows 'db/mon_groups/no: #1/cpus_list' 3
succeeds apply - <"$WORK/file"
says '^Nothing to change'

declines 'line 14: .*does not fit' apply "$(changed '{1: 50%}' 0x1ff)"
declines 'line 15: /x: L3 domain 0: ' apply "$(changed 'system/default:' 'x: {mode: exclusive}')"
declines 'line 1: the mount has the options \[\], not \[cdp\]' apply "$(changed ^partitions 'mount: [cdp]\n&')"
declines 'longer than 1 MiB' apply /dev/zero

# The partitions are in order of name, so this swaps the exclusive ways with the others.
if amd; then
	succeeds apply "$(changed rest: back:)"
	allocated db L3 ff00
	succeeds apply "$WORK/file"
fi

# A refusal half-way: the last step needs a file that this user may not write.
make_group extra
start testutil as 1000 testutil threads 0
echo "$pid" >extra/tasks
chown -R 1000 .
chmod u+w .
chown 0 db/cpus_list
sed 's/2-3/1-3/; s/40%, 2000/60%, 3000/; s|system/default:|&\n      new:|' "$WORK/file" >"$WORK/changed"
chmod -R a+rX "$WORK"
before=$(settings)
! said=$(testutil as 1000 resctrl apply --prune "$WORK/changed" 2>&1) || fail "the refusal was missed"
says 'line 6: /db: permission denied.* were undone'
equal 'state after a failure' "$(settings)" "$before"
members extra "$pid"

succeeds apply "$WORK/file"
[ -d extra ] || fail "a group that the file does not name has gone"
succeeds apply --prune "$WORK/file"
equal 'pruning' "$said" '/extra: remove'

unmount_resctrl
mount_resctrl "$(by_vendor mba_MBps,debug cdp)"
succeeds apply "$(changed '\[100%\]' '[100%, 4294967295MBps]')"
make_group "$(printf 'caf\303\251 \377"')"
if amd; then
	printf 'L3CODE:0=500;1=0\nSMBA:1=33\n' >batch/schemata
else
	echo mbm_total_bytes >batch/mba_MBps_event
fi
before=$(settings)
testutil as 1000 resctrl save >"$WORK/saved"
unmount_resctrl
succeeds apply "$WORK/saved"
equal 'state after save, unmount and apply' "$(settings)" "$before"
