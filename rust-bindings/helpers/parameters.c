// SPDX-License-Identifier: GPL-2.0

#include <linux/module.h>

/* The kernel crate has no string parameters. */
static char *rdt = "";
module_param(rdt, charp, 0444);
MODULE_PARM_DESC(rdt, "Features to force on, or with ! off, as in l3cat,!mba");

const char *glue_rdt_parameter(void)
{
	return rdt;
}

static char *mbm_assign_mode = "";
module_param(mbm_assign_mode, charp, 0444);
MODULE_PARM_DESC(mbm_assign_mode,
		 "How AMD's assignable counters start: mbm_event or default; if not given, mbm_event, or after a takeover the mode that was found");

const char *glue_assign_mode_parameter(void)
{
	return mbm_assign_mode;
}

static bool takeover;
module_param(takeover, bool, 0444);
MODULE_PARM_DESC(takeover, "Take the place of the in-tree driver, unless it is mounted");

bool glue_takeover_parameter(void)
{
	return takeover;
}
