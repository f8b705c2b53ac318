# SPDX-License-Identifier: GPL-2.0
#
# Counters: making them move in the emulator, and reading them from resctrl.

# rmid_of GROUP: asks the hardware, since the order in which RMIDs are reused is not an interface.
rmid_of() {
	in_group "$1" 0 rdtemu rmid
}

# The bytes that one count stands for: CPUID leaf 0xf, subleaf 1, EBX.
counter_unit() {
	dd if=/dev/cpu/0/cpuid bs=16 count=1 skip=$((1 << 32 | 0xf)) iflag=skip_bytes 2>/dev/null |
		od -An -tu4 | awk '{ print $2 }'
}
UNIT=$(counter_unit)

# counts GROUP DOMAIN EVENT UNITS
counts() {
	prime "$1/mon_data/mon_L3_0$2/$3"
	shows "$1/mon_data/mon_L3_0$2/$3" $(($4 * UNIT))
}

# untracked GROUP DOMAIN: AMD has no count there, however often it is read.
untracked() {
	prime "$1/mon_data/mon_L3_0$2/mbm_total_bytes"
	shows "$1/mon_data/mon_L3_0$2/mbm_total_bytes" Unavailable
}

# occupy GROUP CPU UNITS: a member of GROUP, running on CPU, comes to own that much cache.
occupy() {
	in_group "$1" "$2" rdtemu occupancy bytes=$(($3 * UNIT))
}

# transfer GROUP CPU UNITS [KIND]: a member of GROUP, running on CPU, causes that much traffic.
transfer() {
	in_group "$1" "$2" rdtemu add bytes=$(($3 * UNIT)) kind="${4:-local}"
}

# Takes every free RMID, with groups mon_groups/m1, m2 and so on.
use_all_rmids() {
	local number
	# The C driver keeps its limbo across mounts, which would leave the next test no RMID.
	rust_driver || defer "rmdir $ROOT/mon_groups/*; make_group $ROOT/mon_groups/probe"
	for number in $(seq $(($(cat info/L3_MON/num_rmids) - 1))); do
		mkdir "mon_groups/m$number" 2>/dev/null || make_group "mon_groups/m$number"
	done
}

# counter_reads CPU...: how often these CPUs have read IA32_QM_CTR.
counter_reads() {
	local cpu sum=0
	for cpu; do
		sum=$((sum + $(rdtemu reads msr=0xc8e cpu="$cpu")))
	done
	echo $sum
}

has_read() {
	local wanted="$1"
	shift
	[ "$(counter_reads "$@")" -ge "$wanted" ]
}

# await_reads COUNT CPU...: waits until the driver has, unasked, read COUNT more counters there.
await_reads() {
	local count="$1"
	shift
	eventually has_read $(($(counter_reads "$@") + count)) "$@"
}

# cross_calls CPU: the function-call interrupts that CPU has taken.
cross_calls() {
	awk -v column=$(($1 + 2)) '$1 == "CAL:" { print $column }' /proc/interrupts
}

# corrects_erratum THRESHOLD: on both sides of the RMID where the hardware starts to miscount,
# the files show the true traffic to 1 part in 10,000. Needs a mount with `debug`.
corrects_erratum() {
	local rmid group event bytes=$((1000000 * UNIT))
	use_all_rmids
	for rmid in "$1" $(($1 + 1)) $(($(cat info/L3_MON/num_rmids) - 1)); do
		group=$(grep -lx "$rmid" mon_groups/*/mon_hw_id)
		group=${group%/*}
		transfer "$group" 0 1000000
		for event in mbm_total_bytes mbm_local_bytes; do
			between "$event of RMID $rmid" "$(cat "$group/mon_data/mon_L3_00/$event")" \
				$((bytes - bytes / 10000)) $((bytes + bytes / 10000))
		done
		occupy "$group" 0 10
		counts "$group" 0 llc_occupancy 10
	done
}
