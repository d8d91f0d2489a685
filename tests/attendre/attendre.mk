# The test suites and linters.  The top-level Makefile runs these targets, and
# sets GUEST, ISOLATE and LINT.

ATTENDRE_TESTSUITE = tests/attendre-testsuite
ATTENDRE_SYSTEM_TESTSUITE = tests/attendre-system-testsuite
ATTENDRE_KERNEL_TESTSUITE = tests/attendre-kernel-testsuite
ATTENDRE_TESTSUITES = $(ATTENDRE_TESTSUITE) $(ATTENDRE_SYSTEM_TESTSUITE) \
	$(ATTENDRE_KERNEL_TESTSUITE)
CLEANFILES += $(ATTENDRE_TESTSUITES)

ATTENDRE_PYTHONPATH = $(abs_srcdir)/tests/attendre/lib:$(abs_srcdir)/python

# Upstream's seq() runs a process for each number, which takes a fifth of the
# suites' time.  A patch to its source would cost a new build of its suite.
ATTENDRE_QUICKEN = sed 's/set `expr $$1 + $${3-1}`/set $$(($$1 + $${3-1}))/'
CLEANFILES += tests/quick/testsuite
tests/quick/testsuite: $(TESTSUITE)
	$(AM_V_GEN)$(MKDIR_P) $(@D) && $(ATTENDRE_QUICKEN) $< > $@.tmp
	$(AM_V_at)mv $@.tmp $@

$(ATTENDRE_TESTSUITES): package.m4 $(COMMON_MACROS_AT) \
		$(wildcard tests/attendre/*.at tests/attendre/*/*.at)
	$(AM_V_GEN)$(AUTOTEST) -I . -o $@.tmp $(subst attendre-,attendre/,$@).at
	$(AM_V_at)$(ATTENDRE_QUICKEN) -i $@.tmp && mv $@.tmp $@

# The suites fork so much that dash runs them in half the time of Bash.
ATTENDRE_SHELL = $(firstword $(wildcard /bin/dash) $(SHELL))
ATTENDRE_RUN = env CONFIG_SHELL=$(ATTENDRE_SHELL) $(ATTENDRE_SHELL)
ATTENDRE_TEST_ARGS = -C tests AUTOTEST_PATH='tests/quick:$(AUTOTEST_PATH)'

# They also spend most of their time loading 30 shared libraries into these
# tools.  The same objects, linked statically, start three times as fast.  Where
# that link fails, the suites find the ordinary program.
ATTENDRE_QUICK = $(addprefix tests/quick/,ovs-appctl ovs-ofctl ovs-vsctl \
	ovsdb-client ovsdb-server ovsdb-tool ovstest test-ovsdb)
CLEANFILES += $(ATTENDRE_QUICK)
tests/quick/ovs-appctl: $(utilities_ovs_appctl_OBJECTS)
tests/quick/ovs-ofctl: $(utilities_ovs_ofctl_OBJECTS)
tests/quick/ovs-vsctl: $(utilities_ovs_vsctl_OBJECTS)
tests/quick/ovsdb-client: $(ovsdb_ovsdb_client_OBJECTS)
tests/quick/ovsdb-server: $(ovsdb_ovsdb_server_OBJECTS)
tests/quick/ovsdb-tool: $(ovsdb_ovsdb_tool_OBJECTS)
tests/quick/ovstest: $(tests_ovstest_OBJECTS)
tests/quick/test-ovsdb: $(tests_test_ovsdb_OBJECTS)
$(ATTENDRE_QUICK): ofproto/libofproto.la ovsdb/libovsdb.la lib/libopenvswitch.la
	$(AM_V_at)rm -f $@ && $(MKDIR_P) tests/quick
	$(AM_V_GEN)$(CC) $(CFLAGS) $(LDFLAGS) -no-pie -o $@ $(filter %.o,$^) \
	    -Wl,--as-needed,-Bstatic,--start-group \
	    $(wildcard $(addsuffix .a,ofproto/.libs/libofproto \
	                 ovsdb/.libs/libovsdb lib/.libs/libopenvswitch)) \
	    $(SSL_LIBS) $(CAPNG_LDADD) $(filter -lrte_% -lnuma,$(LIBS)) \
	    $(if $(filter -lbsd,$(LIBS)),-lbsd -lmd) \
	    $(if $(filter -lxdp,$(LIBS)),-lxdp -lbpf -lelf -lz) \
	    -Wl,--end-group,-Bdynamic $(LIBS) 2> $@.log || :
check-attendre check-attendre-system check-attendre-upstream: $(ATTENDRE_QUICK)

check-attendre: $(ATTENDRE_TESTSUITE) tests/atconfig tests/atlocal
	$(ISOLATE) $(ATTENDRE_RUN) $< $(ATTENDRE_TEST_ARGS) -j3 $(TESTSUITEFLAGS)

check-attendre-system: $(ATTENDRE_SYSTEM_TESTSUITE) tests/atconfig tests/atlocal
	$(ISOLATE) $(ATTENDRE_RUN) $< $(ATTENDRE_TEST_ARGS) $(TESTSUITEFLAGS) -j1

ATTENDRE_GUEST_DIR = $(abs_top_builddir)/../guest
check-attendre-kernel: $(ATTENDRE_KERNEL_TESTSUITE) tests/atconfig tests/atlocal
	$(GUEST) prepare '$(ATTENDRE_GUEST_DIR)'
	GUEST='$(GUEST)' GUEST_DIR='$(ATTENDRE_GUEST_DIR)' \
	$(ISOLATE) $(ATTENDRE_RUN) $< $(ATTENDRE_TEST_ARGS) $(TESTSUITEFLAGS) -j1

check-attendre-model:
	PATH="$(abs_builddir)/utilities:$(abs_builddir)/ovsdb:$(abs_builddir)/vswitchd:$$PATH" \
	PYTHONPATH='$(abs_srcdir)/python' $(ISOLATE) $(PYTHON3) -B \
	    $(abs_srcdir)/tests/attendre/tools/model.py

check-attendre-versions:
	rm -rf tests/attendre-versions.dir && mkdir tests/attendre-versions.dir
	cd tests/attendre-versions.dir && \
	PATH="$(abs_builddir)/utilities:$(abs_builddir)/ovsdb:$$PATH" \
	PYTHONPATH='$(ATTENDRE_PYTHONPATH)' $(ISOLATE) $(PYTHON3) -B \
	    $(abs_srcdir)/tests/attendre/system/versions.py $(abs_builddir) \
	    $(OTHER_TREES)

# Some 600 of upstream's tests would each compile its Python library anew.
# Those of Bash completion skip themselves under dash, so a whole run repeats
# them.  Failures run again under upstream's shell, too, and its own script.
#
# The tests of IDL tracking assume that ovsdb-server sends an update before its
# client has acted on the reply just ahead of it.  That holds on one CPU where
# a waking process does not preempt, so the last run is made there.  Those of
# ovsdb-server's relays do not wait for the relays to have the database.
#
# Upstream's Python library imports eventlet wherever os-ken has brought that
# in, and newer versions of it then print a warning that the tests do not expect.
check-attendre-upstream: export PYTHONWARNINGS = ignore:::ovs.poller
ATTENDRE_RECHECK = $(ISOLATE) $(SHELL) $< $(ATTENDRE_TEST_ARGS) --recheck
ATTENDRE_ONE_CPU = taskset -c "$$(taskset -pc $$$$ | sed 's/.*[ ,-]//')" \
	chrt --batch 0
check-attendre-upstream: $(TESTSUITE) $(check_DATA) $(check_SCRIPTS) \
		tests/atconfig tests/quick/testsuite
	$(PYTHON3) -m compileall -q python/ovs
	test -n '$(TESTSUITEFLAGS)' || \
	$(ISOLATE) $(SHELL) $< $(ATTENDRE_TEST_ARGS) -j4 \
	    -k appctl-bashcomp -k vsctl-bashcomp
	$(ISOLATE) $(ATTENDRE_RUN) tests/quick/testsuite $(ATTENDRE_TEST_ARGS) \
	    -j4 $(TESTSUITEFLAGS) || \
	{ test '$(RECHECK)' = yes && \
	  { $(ATTENDRE_RECHECK) || $(ATTENDRE_ONE_CPU) $(ATTENDRE_RECHECK); }; }

attendre-lint:
	@CC='$(CC)' PYTHON3='$(PYTHON3)' \
	COMPILE_FLAGS='$(DEFS) $(DEFAULT_INCLUDES) $(AM_CPPFLAGS) $(CPPFLAGS) $(AM_CFLAGS) $(CFLAGS)' \
	$(LINT) $(LINTERS)

.PHONY: check-attendre check-attendre-system check-attendre-upstream
.PHONY: check-attendre-kernel check-attendre-model attendre-lint
.PHONY: check-attendre-versions

# The programs that the suites run.
tests_ovstest_SOURCES += tests/attendre/switch/test-frame.c

noinst_PROGRAMS += tests/attendre-encode
tests_attendre_encode_LDADD = lib/libopenvswitch.la
tests_attendre_encode_SOURCES = tests/attendre/lib/encode.c

noinst_PROGRAMS += tests/test-attendre-index
tests_test_attendre_index_LDADD = ofproto/libofproto.la lib/libopenvswitch.la
tests_test_attendre_index_SOURCES = tests/attendre/switch/test-index.c

noinst_PROGRAMS += tests/test-attendre-route
tests_test_attendre_route_LDADD = lib/libopenvswitch.la
tests_test_attendre_route_SOURCES = \
	tests/attendre/controller/released.c \
	tests/attendre/controller/test-route.c
