#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A kernel that is started by kexec, and has no driver, finds the registers as after a reset.
#
# machines: turin
# drivers: rust
# kernels: stock
# boot: own

. "${0%/*}/../lib.sh"

next=$WORK/next
mkdir -p "$next/bin" "$next/dev"
cp /vm/bin/busybox /vm/bin/rdtemu "$next/bin"
rdtemu dump >"$next/expected"
# The new kernel's first process ends the test, in the way that the runner's own would.
cat >"$next/init" <<'END'
#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t devtmpfs devtmpfs /dev
report() { echo "<0>vm: $*" >/dev/kmsg; }
rdtemu dump >/found
cmp /expected /found || report "found other registers: $(grep -vxFf /expected /found | xargs | head -c 800)"
[ "$(rdtemu cpus | grep -c ' closid=0 rmid=0 ')" = 4 ] || report 'found a CPU with other ids than 0'
report finished 0
report halted
exec sleep 1d
END
chmod +x "$next/init"
(cd "$next" && find . | cpio -o -H newc) >"$WORK/initramfs" 2>/dev/null

mount_resctrl cdp,mba_MBps,debug
echo 1 >info/L3CODE/io_alloc
mkdir p0
printf 'L3CODE:0=3;1=c\nMB:0=500;1=500\nSMBA:0=9\n' >p0/schemata
rdtemu traffic domain=1 closid=1 rmid="$(cat p0/mon_hw_id)" mbps=4000 noise=20 >/dev/null
echo 1-3 >p0/cpus_list
echo $$ >p0/tasks

mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000,ro kernel /mnt
returns ok kexec /mnt/vmlinuz "$WORK/initramfs" "$(cat /proc/cmdline)"
fail 'the old kernel still runs'
