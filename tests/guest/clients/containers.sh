#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# runc and crun put a container into a group with the schemata of its configuration.
# The debug kernel has no BPF, which they need.
#
# machines: icelake
# kernels: stock older

. "${0%/*}/../lib.sh"

mkdir -p "$WORK/rootfs/proc" "$WORK/rootfs/dev"
cp "$(command -v rdtemu)" "$WORK/rootfs"

# contain RUNTIME RDTEMU_COMMAND: the container's only process asks the emulator.
contain() {
	cat >"$WORK/config.json" <<END
{
	"ociVersion": "1.1.0",
	"root": { "path": "rootfs" },
	"process": { "cwd": "/", "args": ["/rdtemu", "$2"], "user": { "uid": 0, "gid": 0 } },
	"mounts": [
		{ "destination": "/proc", "type": "proc", "source": "proc" },
		{ "destination": "/dev", "type": "tmpfs", "source": "tmpfs" }
	],
	"linux": {
		"namespaces": [{ "type": "pid" }, { "type": "mount" }],
		"intelRdt": { "l3CacheSchema": "L3:0=f;1=f0", "memBwSchema": "MB:0=20;1=70" }
	}
}
END
	"$1" run --no-pivot --bundle "$WORK" box
}

mount_resctrl
mkdir taken
for runtime in runc crun; do
	equal "CLOSID under $runtime" "$(contain $runtime closid)" 2
	holds 'l3_mask 0' 'fff fff f'
	holds 'l3_mask 1' 'fff fff f0'
	holds 'mba 0' '0 0 80'
	holds 'mba 1' '0 0 30'
	absent box

	# Resets the registers, so that the next runtime has to set them itself.
	mkdir reset
	rmdir reset
done
