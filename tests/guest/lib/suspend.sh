# SPDX-License-Identifier: GPL-2.0
#
# Suspend to RAM, for a machine with `suspend=on`.
#
# The kernel's driver for the host's folders does not survive that, so it is unbound meanwhile.
# Nothing in them may be open, not even the test's script, which goes on from a copy.

if [ "$0" != /tmp/test.sh ]; then
	sed "s|\${0%/\*}|${0%/*}|" "$0" >/tmp/test.sh
	exec sh /tmp/test.sh
fi

# Without a reader, a write to an output would kill the test while its copier is stopped.
exec 8</proc/$$/fd/1 9</proc/$$/fd/2

FOLDER_DRIVER=/sys/bus/virtio/drivers/9pnet_virtio

# Each copier carries one of the test's outputs to a file on the host.
stop_copiers() {
	local pid
	for pid in $(pidof cat); do
		echo "$(readlink "/proc/$pid/fd/3") $(readlink "/proc/$pid/fd/1")"
		kill "$pid"
	done
}

# If this fails, no copier is left to carry the error, so that goes to the console.
suspend_to_ram() {
	local devices device tag folder options pipe file
	stop_copiers >"$WORK/copiers"
	grep ' 9p ' /proc/mounts >"$WORK/folders"
	while read -r _ folder _; do
		eventually umount "$folder" 2>/dev/null
	done <"$WORK/folders"
	devices=$(cd $FOLDER_DRIVER && echo virtio*)
	for device in $devices; do echo "$device" >$FOLDER_DRIVER/unbind; done

	# On a starved host the alarm could ring before the guest is asleep, so it gets some time.
	echo deep >/sys/power/mem_sleep
	echo +8 >/sys/class/rtc/rtc0/wakealarm
	echo mem >/sys/power/state

	for device in $devices; do echo "$device" >$FOLDER_DRIVER/bind; done
	while read -r tag folder _ options _; do
		case $folder in
		/usr | /etc) mount --bind "/vm/root$folder" "$folder" ;;
		*) mount -t 9p -o "$options" "$tag" "$folder" ;;
		esac
	done <"$WORK/folders"
	while read -r pipe file; do
		(cd / && exec cat "$pipe") >>"$file" 2>&1 &
	done <"$WORK/copiers"
	# The runner will not wait for these copiers.
	defer 'sleep 1'
} 2>/dev/console
