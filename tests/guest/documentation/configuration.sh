#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The examples in Documentation/configuration.md work as shown.
#
# machines: icelake
# drivers: rust
# kernels: stock rt

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/documentation.sh"

awk '/^```/ { inside = /yaml/; next } inside' /src/Documentation/configuration.md >/tmp/config.yaml
run_examples configuration.md
