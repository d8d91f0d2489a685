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

# Builds the programs that contain our code with sanitizers, in _build/asan or
# _build/tsan, and tests them.  The top-level Makefile has make read this after
# upstream's Makefile, in _build/ovs, and sets SANITIZER, AUX and ISOLATE.
#
# It borrows that tree's sources and configuration: running configure and
# libtool again would take longer than the compiler does.

CLANG = clang
OUT = ../$(SANITIZER)

asan_FLAGS = -fsanitize=address,undefined -fno-sanitize-recover=all
TSAN_IGNORE = tests/attendre/lib/tsan.ignore
# TSan knows nothing of fences, such as the one after a last reference goes.
tsan_FLAGS = -fsanitize=thread -fsanitize-ignorelist=$(TSAN_IGNORE) \
	'-D__c11_atomic_fetch_sub(P,N,O)=__c11_atomic_fetch_sub(P,N,__ATOMIC_ACQ_REL)'
SANITIZE = $(CLANG) -g -fno-omit-frame-pointer $($(SANITIZER)_FLAGS)

# DPDK, AF_XDP and AVX-512 are left out.
objects = $(patsubst %.c,$(OUT)/%.o,$(filter %.c,$1))
LIBRARY_OBJECTS = $(call objects, lib/dpdk-stub.c $(filter-out \
	lib/dpdk%.c lib/%dpdk.c lib/dpif-offload-dpdk% lib/netdev-afxdp%, \
	$(lib_libopenvswitch_la_SOURCES) \
	$(nodist_lib_libopenvswitch_la_SOURCES) $(lib_libsflow_la_SOURCES) \
	$(ofproto_libofproto_la_SOURCES)))

$(OUT)/config.h: config.h
	@command -v $(firstword $(CLANG)) > /dev/null || { \
	    echo '$(CLANG) is missing: install the Debian packages clang,' \
	         'libclang-rt-dev and llvm' >&2; exit 1; }
	mkdir -p $(OUT)
	grep -Ev '^#define .*(DPDK|AF_XDP|AVX512)' $< > $@

# What the fuzzers explore is optimized, and tells them where they have been.
FUZZED = $(filter $(addprefix $(OUT)/,lib/attendre/% ofproto/attendre/% \
	lib/match.o lib/meta-flow.o lib/nx-match.o lib/ofp-parse.o), \
	$(LIBRARY_OBJECTS)) $(call objects,$(utilities_ovs_attendre_proxy_SOURCES))
asan_FUZZED_FLAGS = -O1 -fsanitize=fuzzer-no-link
$(FUZZED): OBJECT_FLAGS = $($(SANITIZER)_FUZZED_FLAGS)

# A thread ends an RCU period with a plain store, just after it has read a seq.
# TSan sees that as ordered only if the read synchronizes both ways, as it does
# in Open vSwitch 3.1, where it takes a lock.
../tsan/lib/seq.o: OBJECT_FLAGS = \
	'-D__c11_atomic_load(P,O)=__c11_atomic_fetch_add(P,0,__ATOMIC_ACQ_REL)' \
	'-D__c11_atomic_store(P,N,O)=__c11_atomic_exchange(P,N,__ATOMIC_ACQ_REL)'

# An OpenFlow 1.0 dump has its actions 4 bytes off a multiple of 8, and upstream
# writes the 64-bit value of a "load" there all the same.
../asan/lib/ofp-actions.o: OBJECT_FLAGS = -fno-sanitize=alignment

UBSAN_IGNORE = tests/attendre/lib/ubsan.ignore
../asan/lib/ofpbuf.o: $(UBSAN_IGNORE)
../asan/lib/ofpbuf.o: OBJECT_FLAGS = -fsanitize-ignorelist=$(UBSAN_IGNORE)

$(OUT)/%.o: %.c $(OUT)/config.h
	@echo '  CC       $@'
	@test -d $(@D) || mkdir -p $(@D)
	@$(SANITIZE) -c -w -MMD -MP -fno-strict-aliasing $(OBJECT_FLAGS) \
	    -I$(OUT) -I. $(DEFS) $(AM_CPPFLAGS) $(CPPFLAGS) -o $@ $<
-include $(wildcard $(OUT)/*/*.d $(OUT)/*/*/*.d $(OUT)/*/*/*/*.d)

$(OUT)/library.a: $(LIBRARY_OBJECTS)
	@rm -f $@
	@$(AR) rcsT $@ $^

LINK_SANITIZED = $(SANITIZE) -o $@ $(filter %.o,$^) $(OUT)/library.a -no-pie \
	-Wl,--as-needed $(LDFLAGS) $(SSL_LDFLAGS) $(SSL_LIBS) $(CAPNG_LDADD) \
	$(LIBS)

# The tests take the other programs from _build/ovs.
SANITIZED = $(addprefix $(OUT)/,vswitchd/ovs-vswitchd utilities/ovs-ofctl \
	utilities/ovs-attendre utilities/ovs-attendre-controller \
	utilities/ovs-attendre-proxy tests/ovstest \
	tests/test-attendre-index tests/test-attendre-route)
$(OUT)/vswitchd/ovs-vswitchd: $(call objects,$(vswitchd_ovs_vswitchd_SOURCES))
$(OUT)/utilities/ovs-ofctl: $(call objects,utilities/ovs-ofctl.c)
$(OUT)/utilities/ovs-attendre: $(call objects,$(utilities_ovs_attendre_SOURCES))
$(OUT)/utilities/ovs-attendre-controller: \
	$(call objects,$(utilities_ovs_attendre_controller_SOURCES))
$(OUT)/utilities/ovs-attendre-proxy: \
	$(call objects,$(utilities_ovs_attendre_proxy_SOURCES))
$(OUT)/tests/ovstest: $(call objects,tests/ovstest.c \
	$(filter tests/attendre/%,$(tests_ovstest_SOURCES)))
$(OUT)/tests/test-attendre-index: \
	$(call objects,$(tests_test_attendre_index_SOURCES))
$(OUT)/tests/test-attendre-route: \
	$(call objects,$(tests_test_attendre_route_SOURCES))
$(SANITIZED): $(OUT)/library.a
	@echo '  CCLD     $@'
	@$(LINK_SANITIZED)

sanitize-build: $(SANITIZED)
sanitize-check: sanitize-build $(ATTENDRE_QUICK) $(ATTENDRE_TESTSUITE) \
		tests/atconfig tests/atlocal
	$(ISOLATE) $(AUX)/run-sanitized $(SANITIZER) $(TESTSUITEFLAGS)

FUZZERS = frame wire text core proxy
FUZZ_PROGRAMS = $(FUZZERS:%=$(OUT)/tests/fuzz/attendre-fuzz-%)
$(OUT)/tests/fuzz/attendre-fuzz-proxy: $(call objects, \
	$(filter-out %/main.c,$(utilities_ovs_attendre_proxy_SOURCES)))
$(OUT)/tests/fuzz/attendre-fuzz-proxy: FUZZ_LDFLAGS = \
	-Wl,--wrap=time_msec,--wrap=get_entropy_or_die
$(FUZZ_PROGRAMS): %: %.o $(OUT)/tests/fuzz/attendre-fuzz.o $(OUT)/library.a
	@echo '  CCLD     $@'
	@$(LINK_SANITIZED) -fsanitize=fuzzer $(FUZZ_LDFLAGS)

sanitize-fuzz: $(FUZZ_PROGRAMS)
	cd $(OUT) && $(AUX)/run-fuzzers $(FUZZ_LENGTH) $(FUZZERS)

.PHONY: sanitize-build sanitize-check sanitize-fuzz
