#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# stat, chmod and chown behave as on any filesystem, and their effects last.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
(umask 027 && mkdir p0 p0/mon_groups/m)
record_tree p0
stat -c '%n: %F, %h links, %s bytes, blocks of %o' . info p0 p0/tasks p0/mon_groups p0/mon_data

for path in . info p0 p0/tasks p0/mon_data/mon_L3_01/llc_occupancy; do
	equal "lstat and fstat of $path" "$(stat -L -c '%f %i %d' /proc/self/fd/0 <$path)" \
		"$(stat -c '%f %i %d' $path)"
done
distinct 'inode numbers' "$(find . -exec stat -c %i {} +)"

deep=p0/mon_groups/m/mon_data/mon_L3_01/llc_occupancy
inode=$(stat -c %i $deep)
chmod 600 p0/tasks
chmod 400 $deep
chown 1000:2000 p0 $deep
echo 2 >/proc/sys/vm/drop_caches
equal attributes "$(stat -c '%a %u:%g' p0 p0/tasks $deep)" '750 1000:2000' '600 0:0' '400 1000:2000'
equal inode "$(stat -c %i $deep)" "$inode"

# Root is bound by the mode too, and a mode does not make a file writable.
equal read-only "$(testutil write p0/size 1)" EACCES
chmod 644 p0/size
equal 'made writable' "$(testutil write p0/size 1)" EINVAL

# A domain's directory takes the mode that mon_data has when the domain appears.
chmod 711 p0/mon_data
offline 2 3
online 2 3
chmod 700 p0/mon_data
echo 2 >/proc/sys/vm/drop_caches
equal 'modes after hotplug' "$(stat -c %a p0/mon_data p0/mon_data/mon_L3_0[01])" 700 750 711

rmdir p0
mkdir p0
equal 'a new group of the same name' "$(stat -c '%a %u' p0/tasks)" '644 0'
