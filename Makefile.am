# Copyright (c) 2026 The Attendre Authors.
#
# Licensed under the Apache License, Version 2.0 (the "License");
# you may not use this file except in compliance with the License.
# You may obtain a copy of the License at:
#
#     http://www.apache.org/licenses/LICENSE-2.0
#
# Unless required by applicable law or agreed to in writing, software
# distributed under the License is distributed on an "AS IS" BASIS,
# WITHOUT WARRANTIES OR CONDITIONS OF ANY KIND, either express or implied.
# See the License for the specific language governing permissions and
# limitations under the License.

# Upstream's Makefile, in _build/ovs, does the work.  See docs/building.md.

OVS = _build/ovs
OVS_TREE = $(PYTHON3) $(srcdir)/build-aux/ovs-tree
ISOLATE = $(abs_srcdir)/build-aux/isolate

EXTRA_DIST = .ci .clang-tidy .gitignore CONTRIBUTING.md LICENSE NEWS \
	README.md attendre.mk boot.sh build-aux datapath-patches debian docs lib \
	ofproto pyproject.toml python quickstart tests utilities vswitchd

dist-hook:
	find '$(distdir)' -name __pycache__ -o -name '*.egg-info' -o -name '*~' | \
	    xargs rm -rf

all-local:
	@$(OVS_TREE) sync
	$(MAKE) -C $(OVS) all

install-exec-local: all-local
	$(MAKE) -C $(OVS) install

uninstall-local:
	$(MAKE) -C $(OVS) uninstall

clean-local:
	test ! -f $(OVS)/Makefile || $(MAKE) -C $(OVS) clean
	rm -rf _build/asan _build/tsan _build/deb _build/deb-work $(STOCK)
	rm -rf '$(VERSIONS)'

distclean-local: clean-local
	@$(OVS_TREE) check
	rm -rf _build

check-local: all-local stock
	$(MAKE) -C $(OVS) check-attendre ISOLATE='$(ISOLATE)'

check-system: all-local
	$(MAKE) -C $(OVS) check-attendre-system ISOLATE='$(ISOLATE)'

check-kernel: all-local
	$(MAKE) -C $(OVS) check-attendre-kernel ISOLATE='$(ISOLATE)' \
	    GUEST='$(abs_srcdir)/build-aux/guest'

check-model: all-local
	@$(MAKE) -s -C $(OVS) check-attendre-model ISOLATE='$(ISOLATE)'

model-figures: all-local
	@$(MAKE) -s -C $(OVS) attendre-model-figures \
	    BENCH_DIR='$(abs_builddir)/_build/bench'

VERSIONS = $(abs_builddir)/_build/versions
other-versions:
	@$(srcdir)/build-aux/other-versions '$(VERSIONS)'

check-versions: all-local other-versions
	@$(MAKE) -s -C $(OVS) check-attendre-versions ISOLATE='$(ISOLATE)' \
	    OTHER_TREES="$$(echo '$(VERSIONS)'/*/_build/ovs)"

RECHECK = yes
check-upstream: all-local
	$(MAKE) -C $(OVS) check-attendre-upstream ISOLATE='$(ISOLATE)' \
	    RECHECK='$(RECHECK)'

SANITIZE = $(MAKE) -C $(OVS) -j$$(nproc) \
	-f Makefile -f $(abs_srcdir)/build-aux/sanitize.mk \
	AUX='$(abs_srcdir)/build-aux' ISOLATE='$(ISOLATE)'

check-asan check-tsan: all-local stock
	$(SANITIZE) SANITIZER=$(@:check-%=%) sanitize-check

asan tsan: all-local
	$(SANITIZE) SANITIZER=$@ sanitize-build

check-fuzz: all-local
	$(SANITIZE) SANITIZER=asan FUZZ_LENGTH=short sanitize-fuzz

FUZZ_SECONDS = 300
fuzz: all-local
	$(SANITIZE) SANITIZER=asan FUZZ_LENGTH='$(FUZZ_SECONDS)' sanitize-fuzz

soak: all-local
	$(MAKE) -C $(OVS) attendre-soak ISOLATE='$(ISOLATE)'

# Upstream's switch, unpatched, and configured exactly as ours is.
STOCK = _build/stock
$(STOCK)/Makefile: $(OVS)/config.status
	rm -rf $(STOCK) && cp -a _build/upstream $(STOCK)
	cd $(STOCK) && ./boot.sh && \
	    eval ./configure "$$(../ovs/config.status --config)"

stock: $(STOCK)/Makefile
	$(MAKE) -C $(STOCK) -j$$(nproc) switch --eval='switch: ; \
	    $$(MAKE) $$(BUILT_SOURCES) && $$(MAKE) vswitchd/ovs-vswitchd'

ORACLE = $(MAKE) -s -C $(OVS) attendre-oracle ISOLATE='$(ISOLATE)' \
	STOCK='$(abs_builddir)/$(STOCK)'

oracle: all-local stock
	$(ORACLE) ORACLE_SWITCH='$(abs_builddir)/$(OVS)/vswitchd/ovs-vswitchd'

oracle-asan: asan stock
	$(ORACLE) ORACLE_SWITCH='$(abs_builddir)/_build/asan/vswitchd/ovs-vswitchd'

bench: all-local stock
	$(MAKE) -C $(OVS) attendre-bench ISOLATE='$(ISOLATE)' \
	    STOCK='$(abs_builddir)/$(STOCK)' BENCH_DIR='$(abs_builddir)/_build/bench'

deb:
	$(srcdir)/build-aux/make-deb $(PACKAGE_VERSION)

check-deb:
	$(srcdir)/tests/attendre/system/packages _build/deb

drawings:
	for dot in $(srcdir)/docs/drawings/*.dot; do \
	    dot -Tsvg -o "$${dot%.dot}.svg" "$$dot" || exit; \
	done

lint: all-local
	$(MAKE) -C $(OVS) attendre-lint LINT='$(abs_srcdir)/build-aux/lint'

.PHONY: bench check-kernel check-system check-upstream lint soak stock
.PHONY: check-model drawings model-figures oracle oracle-asan
.PHONY: check-versions other-versions
.PHONY: asan tsan check-asan check-deb check-fuzz check-tsan deb fuzz
