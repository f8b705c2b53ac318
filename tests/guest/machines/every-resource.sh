#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# On any machine: sets each resource that it has, fills it with groups, and puts everything back.
#
# machines: icelake haswell broadwell skylake cascadelake sapphirerapids graniterapids apollolake rome genoa turin allocation-only
# hardware: yes

. "${0%/*}/../lib.sh"

# Which RMID an assigned counter follows depends on the mounts before this one.
registers() {
	! emulated || rdtemu dump | sed 's|:[0-9]*:|:RMID:|g'
}

# setting GROUP RESOURCE: the first DOMAIN=VALUE of its line.
setting() {
	sed -n "s/^ *$2:\([^;]*\).*/\1/p" "$1/schemata"
}

# AMD's counting mode is set by the first mount, and outlasts it.
registers_of_a_mount() {
	registers | sed /^ext_config/d
}

pristine=$(registers_of_a_mount)
mount_resctrl
record_tree .
record_files .

mkdir p0
resources=$(cut -d: -f1 schemata)
for resource in $resources; do
	default=$(setting . "$resource")
	domain=${default%=*}
	case $resource in
	L3) value=3 register=l3_mask programmed=3 ;;
	L2) value=3 register=l2_mask programmed=3 ;;
	MB) value=30 register=mba programmed=30 ;;
	SMBA) value=30 register=smba programmed=30 ;;
	esac
	# Intel's register holds a delay.
	[ "$resource:${default#*=}" != MB:100 ] || programmed=70

	echo "$resource:$domain=$value" >p0/schemata
	equal "$resource of p0" "$(setting p0 "$resource")" "$domain=$value"
	equal "$resource of the root" "$(setting . "$resource")" "$default"
	! emulated || equal "$register" "$(rdtemu get "$register" "$domain" 1)" "$programmed"
	refuses EINVAL p0/schemata "$resource:$domain=fffffffff" fffffffff
	refuses EINVAL p0/schemata "$resource:99999=$value" 99999
done

start_sleeper
echo "$pid" >p0/tasks
members p0 "$pid"
accepts p0/cpus_list '1\n' 1
! emulated || runs_as p0 0 1
! emulated || runs_as . 1 1
record_tree p0
record_files p0 info
registers

# The resource with the fewest classes sets the limit.
for number in $(seq 2 $(($(sort -n info/*/num_closids | head -n 1) - 1))); do
	mkdir "p$number"
done
returns ENOSPC mkdir extra
explains CLOSID
rmdir p0
grep -qx "$pid" tasks
mkdir extra
shows extra/schemata "$(cat schemata)"
echo "$resource:$domain=$value" >extra/schemata
echo 1 >extra/cpus_list

unmount_resctrl
! emulated || equal 'registers after unmount' "$(registers_of_a_mount)" "$pristine"
! emulated || all_cpus_have_default_ids
