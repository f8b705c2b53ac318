# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# A server on the older kernel follows the README, gets a fence, and is upgraded as servers are.
# shellcheck source=tests/package/journeys/lib.sh
. /run/vm/src/tests/package/journeys/lib.sh

says 'resctrl_rs now provides resctrl' readme resctrl-rs-dkms
fence_backup
backup_is_fenced
uname -r >/root/first-kernel

sed -i 's/before/after/' /etc/apt/sources.list
sudo apt update
says 'resctrl-rs: Building for Linux' sudo apt dist-upgrade
backup_is_fenced
