#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Every file whose length grows with the domains, on a machine with 32 of them.
#
# machines: turin-32
# kernels: stock rt
# boot: own
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

info=info/L3_MON
domains=$(seq 0 31)

# each VALUE: a list with VALUE for every domain. In it, N stands for the domain's id plus 1.
each() {
	local id list=
	for id in $domains; do
		list="$list;$id=${1//N/$((id + 1))}"
	done
	echo "${list#;}"
}

# says FILE LINE...: apart from padding.
says() {
	local file="$1"
	shift
	equal "$file" "$(sed 's/^ *//; s/=[ 0]*\([0-9a-f]\)/=\1/g' "$file")" "$@"
}

mount_resctrl
mkdir p0 p0/mon_groups/m
says p0/schemata "SMBA:$(each 4096)" "MB:$(each 4096)" "L3:$(each ffff)"
printf 'SMBA:%s\nMB:%s\nL3:%s\n' "$(each N)" "$(each 1N)" "$(each f)" >p0/schemata
says p0/schemata "SMBA:$(each N)" "MB:$(each 1N)" "L3:$(each f)"
says p0/size "SMBA:$(each N)" "MB:$(each 1N)" "L3:$(each 8388608)"
holds 'mba 31' '4096 132'
holds 'smba 16' '4096 17'
refuses EINVAL p0/schemata "L3:$(each 3);32=3" 32

echo "L3:$(each fff0)" >schemata
echo exclusive >p0/mode
shows info/L3/bit_usage "$(each SSSSSSSSSSSSEEEE)"
echo 1 >info/L3/io_alloc
defer "echo 0 >$ROOT/info/L3/io_alloc"
accepts info/L3/io_alloc_cbm "$(each ff00)\n" "$(each ff00)"

accepts p0/cpus_list '16-31\n' 16-31
shows p0/cpus ffff0000
shows cpus 0000ffff

# shellcheck disable=SC2086 # a list
lists p0/mon_data "$(printf 'mon_L3_%02d\n' $domains | xargs)"
shows $info/num_mbm_cntrs "$(each 32)"
shows $info/available_mbm_cntrs "$(each 26)"
accepts p0/mbm_L3_assignments "mbm_local_bytes:$(each _)\n" \
	"mbm_total_bytes:$(each e)" "mbm_local_bytes:$(each _)"
shows $info/available_mbm_cntrs "$(each 27)"
transfer p0/mon_groups/m 31 5
shows p0/mon_data/mon_L3_31/mbm_total_bytes $((5 * UNIT))
shows p0/mon_data/mon_L3_30/mbm_total_bytes 0
if rust_driver; then
	equal 'rows of the snapshot' "$(tail -n +3 $info/snapshot | wc -l)" $((3 * 32))
	equal 'its last domain' "$(grep '^/p0/mon_groups/m 31 ' $info/snapshot)" \
		"/p0/mon_groups/m 31 0 $((5 * UNIT)) $((5 * UNIT))"
fi

echo default >$info/mbm_assign_mode
accepts $info/mbm_total_bytes_config "$(each 0x33)\n" "$(each 0x33)"
shows $info/mbm_local_bytes_config "$(each 0x15)"
record_files info p0/schemata p0/size

# The longest that a schemata gets.
if rust_driver; then
	unmount_resctrl
	mount_resctrl cdp,mba_system
	none=4294967295
	says schemata "SMBA:$(each 4096)" "MB:$(each $none)" "MB_SYSTEM:0=$none" \
		"L3DATA:$(each ffff)" "L3CODE:$(each ffff)"
fi
