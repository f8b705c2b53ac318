# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# A server with the packages of version 0.2 has a fence, and is upgraded while in use.
# shellcheck source=tests/package/journeys/lib.sh
. /run/vm/src/tests/package/journeys/lib.sh

[ "$(resctrl --version)" = 'resctrl 0.2.0' ]
fence_backup
backup_is_fenced
sha256sum /etc/resctrl/config.yaml /etc/modprobe.d/resctrl-rs.conf >/root/configuration
cp /sys/module/resctrl_rs/notes/.note.gnu.build-id /root/old-module

says 'The mounted driver stays' apt install --yes "$PACKAGES"/resctrl{,-rs-dkms}_*.deb
[ "$(resctrl --version)" != 'resctrl 0.2.0' ]
backup_is_fenced
