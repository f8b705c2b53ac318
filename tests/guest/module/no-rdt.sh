#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Without RDT the module says so and does not load.
#
# machines: no-rdt
# drivers: none

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/module.sh"

refuses_to_load ENODEV 'RDT'
absent $ROOT
