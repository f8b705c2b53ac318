#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The examples in Documentation/command.md work as shown.
#
# machines: icelake
# drivers: rust
# kernels: stock rt

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/documentation.sh"

run_examples command.md
