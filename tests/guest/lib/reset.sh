#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The runner calls this between tests that share a boot.

rdtemu reset || exit
# Whether a new group is tracked on AMD must not depend on who had its RMID in an earlier test.
exec rdtemu evict
