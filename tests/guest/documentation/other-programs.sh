#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The examples in Documentation/other-programs.md work as shown.
#
# machines: icelake
# drivers: rust
# kernels: stock rt

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/documentation.sh"

mkdir -p /run/lock /var/lock
run_examples other-programs.md
