// SPDX-License-Identifier: GPL-2.0

/*
 * Wrappers for the macros and inline functions that Rust cannot call, and the
 * module's parameters.
 * This file is also bindgen's input.
 */

#include "helpers/cgroup.c"
#include "helpers/cpu.c"
#include "helpers/fs.c"
#include "helpers/memory.c"
#include "helpers/parameters.c"
#include "helpers/probes.c"
#include "helpers/sync.c"
#include "helpers/takeover.c"
#include "helpers/task.c"
