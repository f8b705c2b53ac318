#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl doctor says why a machine lacks a feature, with nothing mounted.
#
# machines: no-rdt hypervisor
# drivers: none
# kernels: stock rt 6.12

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

! said=$(resctrl doctor) || fail "no problem was found: $said"
case $MACHINE in
no-rdt) says '^problem .*(neither Intel RDT nor AMD QoS|passes on no RDT)' ;;
hypervisor) says 'virtual machine' '^problem .*module is not built' ;;
esac
! said=$(resctrl set db 2>&1) || fail "a group was made"
says 'resctrl doctor'
