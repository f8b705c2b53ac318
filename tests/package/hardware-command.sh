# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=busybox
# Tries tests/hardware, with a guest standing in for the server.
set -eu

for answer in no y ''; do
	if echo "$answer" | /src/tests/hardware "$MODULE" >/tmp/log 2>&1; then
		echo "it went on after the answer '$answer'"
		exit 1
	fi
	grep -q 'nothing was loaded' /tmp/log || { cat /tmp/log && exit 1; }
	[ "$(dmesg | grep -c resctrl_rs)" = 0 ]
done

# `make kselftest` covers the selftests that need the cache model.
echo yes | /src/tests/hardware "$MODULE" -t l3_noncont_cat
[ ! -d /sys/module/resctrl_rs ]
