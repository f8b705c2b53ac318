#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The runner calls this between tests that share a boot.

exec rdtemu reset
