# SPDX-License-Identifier: GPL-2.0

# Outside a kernel tree nothing reads Kconfig.
ifneq ($(KBUILD_EXTMOD),)
CONFIG_RESCTRL_RS := m
endif

obj-$(CONFIG_RESCTRL_RS) += resctrl_rs.o
resctrl_rs-y := src/resctrl_rs.o rust-bindings/helpers.o

# Ubuntu installs its compilers side by side, each with its version in its name. The names of Rust
# symbols depend on the compiler, so take the one that built the kernel.
resctrl_rs_rustc := rustc-$(basename $(word 2,$(CONFIG_RUSTC_VERSION_TEXT)))
ifeq ($(RUSTC_OR_CLIPPY) $(shell $(resctrl_rs_rustc) --version 2>/dev/null),rustc $(CONFIG_RUSTC_VERSION_TEXT))
RUSTC_OR_CLIPPY := $(resctrl_rs_rustc)
endif

# Ubuntu keeps the metadata of the kernel's crates apart, and the headers' link to it can dangle.
ifeq ($(wildcard $(objtree)/rust/libkernel.rmeta),)
rustflags-y += $(addprefix -L,$(wildcard /usr/src/linux-lib-rust-$(KERNELRELEASE)/rust))
endif

# Only Rust calls the helpers, so they have no prototypes.
CFLAGS_rust-bindings/helpers.o := -Wno-missing-prototypes -Wno-missing-declarations

# bindgen parses with libclang, so it gets only the flags that decide what the headers declare.
resctrl_rs_bindgen_cflags = $(NOSTDINC_FLAGS) $(LINUXINCLUDE) \
	-include $(srctree)/include/linux/compiler_types.h \
	$(filter -D% -std=% -fms-% -fshort-wchar -funsigned-char, $(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS)) \
	-DMODULE -DKBUILD_MODNAME='"resctrl_rs"' -D__BINDGEN__ \
	--target=x86_64-linux-gnu -mfentry -fno-builtin -w -Wp,-MMD,$(depfile)

quiet_cmd_resctrl_rs_bindgen = BINDGEN $@
      cmd_resctrl_rs_bindgen = mkdir -p $(@D); $(BINDGEN) $< -o $@ \
	$(shell grep -v '^\#' $(src)/rust-bindings/bindgen_parameters) -- $(resctrl_rs_bindgen_cflags)

targets += rust-bindings/generated.rs
$(obj)/rust-bindings/generated.rs: $(src)/rust-bindings/helpers.c \
		$(src)/rust-bindings/bindgen_parameters FORCE
	$(call if_changed_dep,resctrl_rs_bindgen)

$(obj)/src/resctrl_rs.o: $(obj)/rust-bindings/generated.rs
export RESCTRL_RS_BINDINGS := $(abspath $(obj)/rust-bindings/generated.rs)
