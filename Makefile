# SPDX-License-Identifier: GPL-2.0
#
# The commands of this project; `make help` lists them. Kbuild reads the file Kbuild, not this one.

KERNEL ?= stock
MACHINE ?= icelake
DRIVER ?= rust

IN_SYSROOT := tools/dev/setup/in-sysroot
# For targets that have built the tools already.
VM := RESCTRL_NO_BUILD=1 tools/vm
VM_TEST = $(VM) test $(if $(JOBS),--jobs $(JOBS))
KBUILD = $(MAKE) -C "$(KDIR)" M="$(CURDIR)" MO="$(CURDIR)/build/kdir"

MAKEFLAGS += --no-print-directory
.DEFAULT_GOAL := $(if $(KDIR),modules,help)

# Every target is a command. `make help` lists those that have a description, under the ##@ headings.
.PHONY: $(shell sed -n 's/^\([a-z_-]*\):.*/\1/p' Makefile)

##@ Every day

help: ## List the targets
	@sed -n 's/^##@ \(.*\)/\n\1/p; s/^\([a-z_-]*\):.*## /  \1\t/p' Makefile | expand -t 26

# The guests need the builds, which lint and the host tests can run beside.
check: ## Run lint, the host tests and the quick guest tests of one machine; do this before a commit
	@$(MAKE) -j2 --output-sync=target --keep-going check-guest lint test-host
	@echo "The check passed."

check-guest: tools
	@$(VM) test --machine $(MACHINE) --driver rust --guests 1 --quick

demo: tools module ## Boot a two-socket machine, load the module and show it at work
	@tools/dev/demo/run

shell: tools ## Open a root shell in a guest [MACHINE=icelake DRIVER=rust|takeover|in-tree KERNEL=]
	@tools/vm shell --machine $(MACHINE) --driver $(DRIVER) --kernel $(KERNEL)

test: $(if $(filter stock,$(KERNEL)),test-host test-emulator) test-guest ## Run the host and guest tests [KERNEL=stock|7.2|7.0|rt|6.12|6.1]

test-host: ## Run the unit and property tests of the model and the tools
	@$(IN_SYSROOT) cargo test --quiet --workspace
	@tests/sysroot

test-guest: tools ## Run the tests in tests/guest [FILTER= KERNEL= GUESTS= JOBS=]
	@$(VM_TEST) --kernel $(KERNEL) $(if $(GUESTS),--guests $(GUESTS)) $(FILTER)

lint: ## Run rustfmt, Clippy and shellcheck
	@tools/dev/lint

lint-fuzz:
	@tools/dev/lint fuzz

module: ## Build build/resctrl_rs.ko for the pinned kernel [KERNEL=stock|7.2|7.0|rt|cloud|debug CLIPPY=1]
	@tools/dev/setup/build-module $(KERNEL) $(if $(CLIPPY),CLIPPY=$(CLIPPY)) $(if $(V),V=$(V))

tools: ## Build the emulator, the runner and the guest programs into build/bin
	@tools/dev/setup/build-tools

dist: ## Build the source and binary packages and the static command into build/dist [KERNEL=stock|7.2|rt|cloud]
	@tools/packaging/make-dist build/dist $(KERNEL)

clean: ## Remove build/; the cache stays
	rm -rf build target rust-project.json

##@ Tests against other programs

kselftest: tools module ## Run the kernel's resctrl selftest on both drivers
	@RESCTRL_NO_BUILD=1 tests/kselftest/run in-tree
	@RESCTRL_NO_BUILD=1 tests/kselftest/run rust

fuzz: tools module ## Compare both drivers on generated operations [FUZZ_OPERATIONS=4200 SEED=1 FUZZ_ARGS=]
	@RESCTRL_NO_BUILD=1 build/bin/resctrl-fuzz --module build/resctrl_rs.ko \
		--operations $(or $(FUZZ_OPERATIONS),4200) --seed $(or $(SEED),1) $(FUZZ_ARGS)

test-command: tools module ## Hold the resctrl command against goresctrl, promtool and jq [SEED=1 FILES=25]
	@tests/command/run $(or $(SEED),1) $(or $(FILES),25)

test-containers: tools ## Run more runc containers at once than there are classes [CONTAINERS=200]
	@tools/vm run --memory 4096 --timeout 3000 -c 'sh /src/tests/guest/classes/containers.sh $(or $(CONTAINERS),200)'

test-protect: tools module ## Run the guest tests of protect and blame on both vendors and both drivers [TESTS=cpi]
	@tests/protect $(TESTS)

test-emulator: tools ## Test the emulator's plugin in guests
	@RESCTRL_NO_BUILD=1 tests/emulator/run

##@ Tests for races and memory errors

test-debug: ## Run the guest tests and a short stress under KASAN, lockdep and kmemleak
	@$(MAKE) test-guest KERNEL=debug
	@$(MAKE) stress-short

test-debug-short: ## The same, for the tests of removal, hotplug, bindings, regions and a takeover
	@$(MAKE) test-debug-short-guest
	@$(MAKE) stress-short

# A test takes ten times as long there, so these are the ones that make and free the most objects.
test-debug-short-guest:
	@$(MAKE) test-guest KERNEL=debug FILTER='allocation/hotplug.sh bandwidth/domain-hotplug cgroups/groups \
		classes/sharing filesystem/watches monitoring/rename pseudo-locking/example \
		pseudo-locking/life-cycle takeover/kept-settings'

stress: tools ## Race every operation on the debug kernel [VENDOR=intel|amd STRESS_SECONDS=1200 SEED=1]
	@KERNEL=debug tests/stress/run $(or $(VENDOR),intel) $(or $(STRESS_SECONDS),1200) $(or $(SEED),1)

# Side by side, since failing allocations keeps only one CPU busy.
stress-short: tools
	@$(MAKE) -o tools -j2 --output-sync stress-short-intel stress-short-amd

stress-short-%: tools
	@RESCTRL_NO_BUILD=1 KERNEL=debug OPERATIONS=1000 tests/stress/run $* 30 1

stress-stock: tools ## The same race, briefly, on the quicker stock kernel [VENDOR=amd|intel STRESS_SECONDS=20 SEED=1]
	@KERNEL=stock OPERATIONS=10000 tests/stress/run $(or $(VENDOR),amd) $(or $(STRESS_SECONDS),20) $(or $(SEED),1)

test-takeover: tools ## Run all guest tests after a takeover, and 50 rounds of its own on two kernels
	@tools/vm test --takeover
	@set -e; for kernel in stock debug; do \
		tools/vm test takeover/ --kernel $$kernel --all-machines --env ROUNDS=50 --timeout 7200; \
	done

test-takeover-short: tools ## Run two guests' worth of the tests after a takeover
	@$(VM_TEST) --takeover --driver rust --guests 2 amd/ pseudo-locking/

fuzz-parsers: ## Fuzz the model's parsers; needs cargo-fuzz and g++ on the host [FUZZ_SECONDS=40]
	@set -e; for target in $$(cargo fuzz list --fuzz-dir tests/fuzz); do \
		cargo fuzz run --fuzz-dir tests/fuzz --sanitizer none --debug-assertions --target-dir build/fuzz $$target -- \
			-dict=tests/fuzz/words.dict -max_total_time=$(or $(FUZZ_SECONDS),40) -verbosity=0 -print_final_stats=1; \
	done

##@ Tests of packages, other kernels and hardware

test-package: tools ## Take the packages through a server's life under systemd [PARTS= PACKAGES=]
	@tests/package/run $(PARTS)

test-install: tools $(if $(PACKAGES),,dist) ## Follow the README, upgrade the kernel, and upgrade from each release [PARTS= PACKAGES=]
	@PACKAGES=$(or $(PACKAGES),build/dist) tests/package/run $(or $(PARTS),long)

test-daemon: tools ## Run the daemon under systemd, beside containerd, Podman and Prometheus [PARTS= PACKAGES=]
	@tests/package/run $(or $(PARTS),daemon)

test-kubelet: tools ## Name and fence the pod of a real kubelet; needs micromamba [PARTS= PACKAGES=]
	@tests/package/run $(or $(PARTS),kubelet)

test-kbuild: ## Build the last commit with KDIR= from a clone, and inside a kernel tree
	@tests/package/kbuild

test-rt: tools ## Have DKMS build for the real-time flavour from Debian's source, and test on it
	@tests/package/run rt
	@$(MAKE) test-guest KERNEL=rt

test-newer-kernels: ## Build for the newest kernel of backports, and with the signatures of Linux 7.4
	@tests/package/newer-kernels

test-secure-boot: tools ## Follow Documentation/secure-boot.md, on a kernel that enforces signatures
	@RESCTRL_NO_BUILD=1 tests/package/secure-boot

test-arm: ## Check that the command compiles for 64-bit Arm
	@tests/package/arm

test-debian-testing: ## Build for Debian testing, with its kernel and compiler
	@tests/package/debian-testing

test-hardware: hardware-tools ## Test on this machine's own processor; asks before it loads anything [MODULE=]
	@$(if $(filter 0,$(shell id -u)),,sudo) tests/hardware $(MODULE)

test-hardware-in-guest: hardware-tools module ## Try test-hardware with a guest as the server
	@tools/vm run --driver in-tree --module build/resctrl_rs.ko tests/package/hardware-command.sh

hardware-tools: tools
	@tests/kselftest/build
	@$(IN_SYSROOT) install -D /usr/bin/busybox build/hardware/busybox

##@ Other builds

modules: need-kdir ## With KDIR=TREE: build build/kdir/resctrl_rs.ko with the host's compiler
	+$(KBUILD) modules

# Kbuild skips depmod for a tree that is only prepared, and mount could then not find the module.
modules_install: need-kdir ## With KDIR=TREE: install that module
	+$(KBUILD) modules_install
	[ -r "$(KDIR)/System.map" ] || \
		depmod -b "$(INSTALL_MOD_PATH)/" "$$(cat "$(KDIR)/include/config/kernel.release")"

need-kdir:
	$(if $(KDIR),,$(error Set KDIR to a prepared kernel tree that has Rust support))
	@mkdir -p build/kdir

deb: ## Build the binary packages into build/, one of them with the module ready built [KERNEL=stock|7.2|rt|cloud]
	@tools/packaging/make-deb command dkms $(KERNEL)

deb-dkms: ## Build only the DKMS package; a host that has dh-dkms needs no sysroot for it
	@tools/packaging/make-deb dkms

deb-command: ## Build only the package of the resctrl command
	@tools/packaging/make-deb command

##@ Figures, documents and editors

bench: tools module $(if $(BENCH_ARGS),,bench-protect) ## Measure both drivers side by side, and protect [BENCH_ARGS=]
	@RESCTRL_NO_BUILD=1 build/bin/resctrl-bench --module build/resctrl_rs.ko $(BENCH_ARGS)

bench-protect: tools ## Put the policy of protect beside other rules, in a model [SIMULATOR_ARGS='--data DIR']
	@build/bin/resctrl-simulator $(SIMULATOR_ARGS)

picture: tools module ## Draw Documentation/top.svg from a run of `resctrl top`
	@tools/dev/demo/picture

doc: ## Render the module's rustdoc into build/doc
	@tools/dev/setup/build-doc

rust-analyzer: ## Write rust-project.json, for an editor
	@tools/dev/setup/rust-project
