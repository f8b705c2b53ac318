# SPDX-License-Identifier: GPL-2.0
#
# The commands of this project; `make help` lists them. Kbuild reads the file Kbuild, not this one.

KERNEL ?= stock
MACHINE ?= icelake
DRIVER ?= rust

IN_SYSROOT := tools/setup/in-sysroot

MAKEFLAGS += --no-print-directory
.PHONY: help module tools

help: ## List the targets
	@sed -n 's/^\([a-z_-]*\):.*## /\1\t/p' Makefile | expand -t 18

module: ## Build build/resctrl_rs.ko for the pinned kernel [KERNEL=stock|7.2|debug CLIPPY=1]
	@tools/setup/build-module $(KERNEL) $(if $(CLIPPY),CLIPPY=$(CLIPPY)) $(if $(V),V=$(V))

tools: ## Build the emulator, the runner and the guest programs into build/bin
	@tools/setup/build-tools
