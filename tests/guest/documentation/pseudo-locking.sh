#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The examples in Documentation/pseudo-locking.md work as shown.
#
# machines: apollolake
# emulator: pmu=on
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/documentation.sh"

run_examples pseudo-locking.md
