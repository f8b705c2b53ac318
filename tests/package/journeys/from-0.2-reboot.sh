# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The upgraded server boots with the new module, and with all that was configured.
# shellcheck source=tests/package/journeys/lib.sh
. /run/vm/src/tests/package/journeys/lib.sh

sha256sum --check /root/configuration
[ "$(sha256sum </sys/module/resctrl_rs/notes/.note.gnu.build-id)" != "$(sha256sum </root/old-module)" ]
[ "$(xargs </sys/fs/resctrl/info/L3_MON/mon_features)" = 'llc_occupancy mbm_total_bytes' ]
backup_is_fenced
prints_nothing journal
[[ $(dkms status resctrl-rs) != *0.2.0* ]]
