# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the journeys of the daemon and of containers have in common. $WANTED is the driver to test.
# shellcheck source=tests/package/journeys/lib.sh
. /run/vm/src/tests/package/journeys/lib.sh
PS4='+ $SECONDS s: '
journeys=/run/vm/src/tests/package/journeys
image=localhost/workload:1
mkdir -p /run/work

explain_failure() {
	set +ex
	echo "======== It failed at: $1"
	timeout 60 resctrl status
	journalctl --boot --quiet --no-pager --lines 40 --unit 'resctrl*'
} >&2
trap '[ $? = 0 ] || explain_failure "$BASH_COMMAND"' EXIT

# within SECONDS COMMAND...: the command must succeed in that time. Only its last line and && count.
within() {
	local - end=$((SECONDS + $1))
	set +x
	until "${@:2}"; do
		[ $SECONDS -lt $end ] || { echo "not within $1 s: ${*:2}" >&2 && return 1; }
		sleep 0.5
	done
}

install_packages() {
	case $WANTED in
	rust) dpkg --install "$PACKAGES"/resctrl{_,-rs-modules-}*.deb ;;
	in-tree) dpkg --install "$PACKAGES"/resctrl_*.deb ;;
	esac
}

# add_service NAME...
add_service() {
	local name
	install /run/vm/bin/rdtemu /usr/local/bin
	install $journeys/workload.sh /usr/local/bin/workload
	for name; do
		printf '%s\n' '[Service]' 'ExecStartPre=mkdir -p /run/work' "ExecStart=workload $name" \
			'[Install]' WantedBy=multi-user.target >"/etc/systemd/system/$name.service"
	done
	systemctl enable --now "${@/%/.service}"
}

# The image's own command suits the sandbox of a pod.
make_image() {
	local applet root=/tmp/image
	install -Dt $root/bin /usr/bin/busybox /run/vm/bin/rdtemu
	install $journeys/workload.sh $root/bin/workload
	for applet in sh sleep; do ln -s busybox $root/bin/$applet; done
	tar -c -f $root.tar -C $root .
	podman import --quiet --change 'CMD ["/bin/sleep", "1d"]' $root.tar $image
}

# run_container NAME
run_container() {
	podman run --detach --name "$1" --network none --pull never --volume /run/work:/run/work $image workload "$1"
}

# does NAME COMMANDS: what that workload does from now on.
does() {
	echo "$2" >"/run/work/$1.new"
	mv "/run/work/$1."{new,do}
}

# moves NAME MIB: that workload's traffic in each round.
moves() { does "$1" "rdtemu add bytes=$(($2 << 20))"; }

# id_of NAME closid|rmid: waits for the workload's next round.
id_of() {
	rm -f "/run/work/$1.ids"
	within 60 test -s "/run/work/$1.ids" && grep -oP "\b$2=\K\d+" "/run/work/$1.ids"
}

# has_ways NAME MASK: the processor gives the workload those ways, whatever the filesystem says.
has_ways() {
	local closid
	closid=$(id_of "$1" closid) && [ "$(rdtemu get l3_mask 0 "$closid")" = "$2" ]
}

# heaviest_is SERVICE [FLAG...]: of top's rows, that one has the most traffic, and it has some.
heaviest_is() {
	resctrl top --cgroups --json --count 1 "${@:2}" | jq -e --arg name "$1" '
		.rows | max_by(.total_bytes_per_second) | debug | .service == $name and .total_bytes_per_second > 0'
}

has_lines() { [ "$(wc -l <"$1")" -ge "$2" ]; }

# top_goes_on: waits until has_true_row's top has taken a whole sample more.
top_goes_on() { within 120 has_lines /tmp/top $(($(wc -l </tmp/top) + 3)); }

true_bytes() { rdtemu truth all rmid="$1" | grep -oP '\btotal=\K\d+'; }

# has_true_row NAME SERVICE GROUP: top shows the service in that group, with the bytes that the emulator
# has counted for it. The workload rests at both ends, so the time of each sample does not matter.
has_true_row() {
	local top rmid before bytes
	does "$1" :
	: >/tmp/top
	resctrl top --cgroups --json >/tmp/top &
	top=$!
	top_goes_on
	rmid=$(id_of "$1" rmid)
	before=$(true_bytes "$rmid")
	moves "$1" 500
	top_goes_on
	does "$1" :
	[ "$(id_of "$1" rmid)" = "$rmid" ]
	top_goes_on
	bytes=$(($(true_bytes "$rmid") - before))
	kill $top
	wait $top || [ $? = 143 ]
	jq -es --arg name "$2" --arg group "$3" --argjson truth "$bytes" '
		[.[] | .seconds as $seconds | .rows[] | select(.service == $name) | .bytes = .total_bytes_per_second * $seconds]
		| {groups: map(.group) | unique, bytes: map(.bytes) | add, $truth} | debug
		| .groups == [$group] and $truth > 0 and (.bytes / $truth - 1 | fabs) < 0.01' /tmp/top
}

start_daemon() {
	echo 'OPTIONS="--listen 9820"' >/etc/default/resctrl-daemon
	systemctl enable --now resctrl-daemon
}

# exports PATTERN: a whole line of the daemon's metrics matches.
exports() { curl --silent --fail --max-time 30 --output /tmp/metrics http://127.0.0.1:9820/metrics && grep -Ex "$1" /tmp/metrics; }

daemon_property() { systemctl show --value --property "$1" resctrl-daemon; }
