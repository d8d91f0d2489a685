# The test suites and linters.  The top-level Makefile runs these targets, and
# sets ISOLATE and LINT.

ATTENDRE_TESTSUITE = tests/attendre-testsuite
ATTENDRE_SYSTEM_TESTSUITE = tests/attendre-system-testsuite
CLEANFILES += $(ATTENDRE_TESTSUITE) $(ATTENDRE_SYSTEM_TESTSUITE)

$(ATTENDRE_TESTSUITE) $(ATTENDRE_SYSTEM_TESTSUITE): package.m4 \
		$(COMMON_MACROS_AT) $(wildcard tests/attendre-*.at)
	$(AM_V_GEN)$(AUTOTEST) -I . -o $@.tmp $@.at
	$(AM_V_at)mv $@.tmp $@

# The suites fork so much that dash runs them in half the time of Bash.
ATTENDRE_SHELL = $(firstword $(wildcard /bin/dash) $(SHELL))
ATTENDRE_RUN = env CONFIG_SHELL=$(ATTENDRE_SHELL) $(ATTENDRE_SHELL)
ATTENDRE_TEST_ARGS = -C tests AUTOTEST_PATH='$(AUTOTEST_PATH)'

check-attendre: $(ATTENDRE_TESTSUITE) tests/atconfig tests/atlocal
	$(ISOLATE) $(ATTENDRE_RUN) $< $(ATTENDRE_TEST_ARGS) $(TESTSUITEFLAGS)

check-attendre-system: $(ATTENDRE_SYSTEM_TESTSUITE) tests/atconfig tests/atlocal
	$(ISOLATE) $(ATTENDRE_RUN) $< $(ATTENDRE_TEST_ARGS) $(TESTSUITEFLAGS) -j1

check-attendre-upstream: $(check_DATA) $(check_SCRIPTS)
	$(ISOLATE) $(MAKE) check TESTSUITEFLAGS='-j4 $(TESTSUITEFLAGS)'

attendre-lint:
	@CC='$(CC)' PYTHON3='$(PYTHON3)' \
	COMPILE_FLAGS='$(DEFS) $(DEFAULT_INCLUDES) $(AM_CPPFLAGS) $(CPPFLAGS) $(AM_CFLAGS) $(CFLAGS)' \
	$(LINT) $(LINTERS)

.PHONY: check-attendre check-attendre-system check-attendre-upstream
.PHONY: attendre-lint
