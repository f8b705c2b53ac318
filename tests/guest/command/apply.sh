#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl apply makes all of a change or none, and save brings a state across an unmount.
#
# machines: icelake genoa
# kernels: stock rt 6.12 6.1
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
declines 'line 1: the mount has the options \[\], not \[debug\]' apply "$(changed ^partitions 'mount: [debug]\n&')"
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
# Linux 6.1 keeps the owners of the root's files across an unmount.
defer "chown -R 0 $ROOT; chmod u-w $ROOT"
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

# exits STATUS ARGUMENT...
exits() {
	local expected="$1" status=0
	shift
	said=$(resctrl "$@" 2>&1) || status=$?
	equal "status of resctrl $*" "$status" "$expected"
}
exits 0 apply --check "$WORK/file"
exits 2 apply --check "$(changed 2-3 2-9)"
exits 1 apply --check --json "$(changed 2-3 1-3)"
says '"changed": true'
shows db/cpus_list 2-3

# The file owns its groups under any spelling of its path, and through a link that is redirected.
ln -s "$(changed 'system/default:' '&\n      new:')" "$WORK/link"
succeeds apply "$WORK/link"
succeeds apply "$WORK/file"
succeeds apply /dev/stdin <"$WORK/file"
says '^Nothing to change'
ln -sf file "$WORK/link"
said=$(cd "$WORK" && resctrl apply "../${WORK##*/}/./link")
equal 'the reload' "$said" '/new: remove'

offline 3
succeeds apply "$WORK/file"
says 'CPU 3, which is offline'
online 3

succeeds save "$WORK/kept"
exits 0 apply --check "$WORK/kept"
before=$(cat "$WORK/kept")
unmount_resctrl
exits 1 save "$WORK/kept"
equal 'the file after a failed save' "$(cat "$WORK/kept")" "$before"
exits 1 apply --check "$WORK/kept"

# A machine without RDT has no /sys/fs/resctrl.
said=$(unshare -m sh -c "mount -t tmpfs none /sys/fs && resctrl apply --if-supported $WORK/file" 2>&1)
says 'no resctrl filesystem'

mount_resctrl "$(by_vendor "mba_MBps${DEBUG:+,$DEBUG}" cdp)"
succeeds apply "$(changed '\[100%\]' '[100%, 4294967295MBps]')"
make_group "$(printf 'caf\303\251 \377"')"
! amd || echo 'L3CODE:0=500;1=0' >batch/schemata
# Linux 6.1 has neither SMBA nor configurable events.
newer_amd() { amd && [ "$KERNEL" != 6.1 ]; }
if newer_amd; then
	echo SMBA:1=33 >batch/schemata
	defer "echo '0=0x15;1=0x15' >$ROOT/info/L3_MON/mbm_local_bytes_config"
	echo 1=0x5 >info/L3_MON/mbm_local_bytes_config
elif [ "${KERNEL%%.*}" != 6 ]; then
	echo mbm_total_bytes >batch/mba_MBps_event
fi
before=$(settings)
testutil as 1000 resctrl save >"$WORK/saved"
! newer_amd || echo 1=0x15 >info/L3_MON/mbm_local_bytes_config
unmount_resctrl
succeeds apply "$WORK/saved"
equal 'state after save, unmount and apply' "$(settings)" "$before"
! newer_amd || shows "$ROOT/info/L3_MON/mbm_local_bytes_config" '0=0x15;1=0x05'
