# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The upgraded server boots its new kernel.
# shellcheck source=tests/package/journeys/lib.sh
. /run/vm/src/tests/package/journeys/lib.sh

[ "$(uname -r)" != "$(</root/first-kernel)" ]
[ -s "/boot/initrd.img-$(uname -r)" ]
backup_is_fenced
resctrl save | cmp - /etc/resctrl/config.yaml
prints_nothing journal
