#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl makes no mount that would vanish, and names a cgroup namespace that hides bindings from it.
#
# machines: icelake
# drivers: rust
# kernels: stock

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

for flags in -m '-m --propagation slave' '-mpf --mount-proc'; do
	# shellcheck disable=SC2086 # several flags
	! said=$(/usr/bin/unshare $flags resctrl set batch --l3 25% 2>&1) || fail "unshare $flags: $said"
	says 'mount namespace mnt:\[[0-9]+\] would vanish'
done
said=$(/usr/bin/unshare -m resctrl run --l3 25% -- true 2>&1) || fail "run: $said"

make_cgroup /t.slice /t.slice/inner /t.slice/inner/a.service
succeeds set batch --cgroup /t.slice/outer
said=$(/usr/bin/unshare -m resctrl set other 2>&1) || fail "set on a mount that lasts: $said"
[ -d $ROOT/other ] || fail "the group has gone with the namespace"

# inside ARGUMENT...: resctrl succeeds in a cgroup namespace whose root is /t.slice/inner, and says so.
inside() {
	said=$(
		echo 0 >/sys/fs/cgroup/t.slice/inner/cgroup.procs
		/usr/bin/unshare -C resctrl "$@" 2>&1
	) || fail "resctrl $*: $said"
	says 'in the cgroup namespace cgroup:\[[0-9]+\]'
}
start_in /t.slice/inner/a.service
inside top --cgroups --count 1 --interval 0.1
says ' /a.service +a.service$'
inside set other --cgroup /a.service
shows $ROOT/info/cgroups '/t.slice/inner/a.service /other present' '/t.slice/outer /batch absent'
inside save
inside status
